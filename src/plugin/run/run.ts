import type { TestProject } from 'vitest/node'
import type { TransformsAhead } from '../../internals/main/transforms.js'
import type { Instructions, MissingInternals } from '../../internals/protocol.js'
import type { Reason } from '../../internals/reasons.js'
import type { DatabaseCopies } from './database-copies.js'
import type { IdleWorkers } from './idle-workers.js'
import type { RecheckCosts } from './recheck-costs.js'
import type { Retirements } from './retirements.js'

/** One project's part in one run. */
export interface Run {
  readonly project: TestProject
  readonly began: number
  /** What every worker is told, besides the facts of its file. */
  readonly instructions: Partial<Instructions>
  /** Why every file must be isolated from now on, if it must. */
  isolateAll(this: void): Reason | undefined
  /** A worker has found that it cannot be shared. */
  turnOff(missing: MissingInternals): void
  /** Set if a file that fails on a used worker is to run again on a new one. */
  readonly rechecks: RecheckCosts | undefined
  readonly retirements: Retirements
  readonly copies: DatabaseCopies
  readonly transforms: TransformsAhead
  /** Where workers go after the run, if they are to outlive it. */
  readonly idleWorkers: IdleWorkers | undefined
}
