import type { Definition } from '../definition/definition.js'
import type { Fact } from '../recording/facts.js'
import { processGlobal } from '../support/globals.js'

/** Where reloading, which must not load Inversify, meets the cache of contexts. */
export const reloading = processGlobal<{
  /** Set in a worker that reloads modules. */
  modules?: {
    /** Tells the definitions whose contexts could serve a file after the running one. */
    survivors(): (definition: Definition) => boolean
    /** Whether a definition comes from a module that has been evaluated before. */
    isRemade(definition: Definition): boolean
    /** Whether its context is to outlive the run. */
    outlivesRun(definition: Definition): boolean
  }
  /** Set once a file has loaded the rest of the package. */
  contexts?: {
    /** Has the other contexts closed before the next one starts. */
    abandon(survives: (definition: Definition) => boolean): void
    /** Closes them now, between two runs. */
    close(
      survives: (definition: Definition) => boolean,
    ): Promise<{ events: Fact[]; errors: unknown[] }>
  }
}>('reloading', () => ({}))
