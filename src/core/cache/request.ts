import { DEFAULT_TIMEOUTS, type Timeouts } from '../../support/real-time.js'
import type { Definition } from '../definition/definition.js'
import type { RunningContext } from '../state/running-context.js'

// What a caller gives the cache, and what it can ask of it.

/**
 * What one worker's cache has done so far.
 *
 * @example
 * const { starts, hits }: CacheStats = cacheStats()
 */
export interface CacheStats {
  /** Contexts that are open now. A parent counts as one too. */
  readonly size: number
  /** Contexts started. */
  readonly starts: number
  /** Times that a file or a suite found its context warm. */
  readonly hits: number
  /** Contexts closed to stay within `maxContexts`. */
  readonly evictions: number
  /** Starts that failed. */
  readonly failures: number
}

export interface Limits extends Timeouts {
  readonly maxContexts: number
}

export const DEFAULT_LIMITS: Limits = { ...DEFAULT_TIMEOUTS, maxContexts: 32 }

export interface Request {
  /** The file or suite that asks. It counts as one hit, however often it asks. */
  readonly visitor: object
  /** Keeps a context apart from those of equal definitions under any other variant. It is asked for parents too. */
  readonly variantOf?: (definition: Definition) => string
  /** Asks the caller to release its own leases on a context that has to close. */
  readonly giveUp?: (context: RunningContext) => Promise<void>
  /** Whether a context may be paused though it is leased, since the caller is turning away from it. */
  readonly leaves?: (context: RunningContext) => boolean
}
