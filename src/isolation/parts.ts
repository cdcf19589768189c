import type { RunnerTestSuite } from 'vitest'
import type { Definition } from '../core/definition/definition.js'
import type { RunningContext } from '../core/state/running-context.js'
import type { Reason } from '../internals/reasons.js'
import type { BeginFixture } from '../internals/worker/fixtures.js'
import type { UntimeFixtures } from '../internals/worker/hooks.js'
import type { Survivors } from './modules/survivors.js'

/** All that may join a worker's life cycle. An earlier part wraps a later one, and ends after it. */
export const PARTS = ['promises', 'facts', 'databases', 'file', 'frames', 'cache'] as const

/** The facts and the errors of closing some contexts. */
export interface Closed {
  readonly events: readonly unknown[]
  readonly errors: readonly unknown[]
}

/** What the code below the cache needs of it. */
export interface Contexts {
  isIdle(this: void, context: RunningContext): boolean
  /** False if the plugin knows that the running file does not use this context. */
  mayBeUsed(context: RunningContext): boolean
  /** Closes the idle contexts that are dirty. */
  sweep(): Promise<void>
  /** Works out which beans must be built again and which contexts must close, once the check has looked. */
  noteChanges(): void
  /** The definitions that a later file could find warm, or could find to have failed. */
  definitions(): Definition[]
  /** The shared beans of the contexts that stay. */
  beans(): unknown[]
  /** Closes the dirty contexts, and those whose modules are dropped. */
  closeDropped(obstacleTo: Survivors['obstacleTo']): Promise<Closed>
}

/** Those of a worker in which no file has asked for a context. */
export const NO_CONTEXTS: Contexts = {
  isIdle: () => true,
  mayBeUsed: () => true,
  sweep: async () => {},
  noteChanges() {},
  definitions: () => [],
  beans: () => [],
  closeDropped: async () => ({ events: [], errors: [] }),
}

/** Something that takes part in a worker's life. Its methods are listed in the order of their calls. */
export interface Part {
  /** Only the cache has these. */
  readonly contexts?: Contexts
  /** Why the worker must run no further file, if it must not. */
  readonly retireReason?: Reason | undefined
  /** The time that it has spent on checkpoints and rewinds so far. */
  readonly rewindMs?: number
  /** Wraps each suite that was given to `wrap`. With a setup file, that is the whole file. */
  aroundSuite?(
    suite: RunnerTestSuite,
    run: () => Promise<void>,
    untime: UntimeFixtures,
  ): Promise<void>
  beginFixture?: BeginFixture
  /** A file has ended, even if it was skipped or failed to load. Only the plugin can tell that. */
  endFile?(): void
  /** In watch mode, the worker is between two runs. */
  endRun?(): Promise<void> | void
  /** Resolves to nothing if there was nothing to close. */
  endWorker?(): Promise<Closed | undefined>
}
