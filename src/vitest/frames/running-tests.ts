import type { RunningContext } from '../../core/state/running-context.js'
import { workerConfig } from '../../internals/worker/state.js'
import { ContextError } from '../../support/errors.js'

/** Which contexts have a test running on them, so that none is closed under one. */
class RunningTests {
  readonly #tests = new Set<{ readonly context: RunningContext; readonly frame: object }>()
  readonly #served = new WeakSet<RunningContext>()
  readonly #waiting: (() => void)[] = []
  #blockedHooks = 0

  /** Returns the function to call when the test has left. */
  enter(context: RunningContext, frame: object): () => void {
    const test = { context, frame }
    this.#tests.add(test)
    this.#served.add(context)
    return () => {
      this.#tests.delete(test)
      for (const wake of this.#waiting.splice(0)) wake()
    }
  }

  /** Whether a test has ever run on a context. */
  hasServed(context: RunningContext): boolean {
    return this.#served.has(context)
  }

  isAnyOn(context: RunningContext, except?: object): boolean {
    return [...this.#tests].some((test) => test.frame !== except && test.context.isWithin(context))
  }

  /**
   * Runs a hook's `work`, which waits for the tests on a context to leave. A waiting hook keeps one
   * of Vitest's concurrency slots, and those tests need one to finish.
   */
  async blocking(context: RunningContext | undefined, work: () => Promise<void>): Promise<void> {
    if (!context || !this.isAnyOn(context)) return work()
    if (this.#blockedHooks + 1 >= workerConfig().maxConcurrency) {
      throw new ContextError(
        `Too many concurrent tests and suites are waiting for context ${context.label} to start again, and its running tests could not end. ` +
          'Run them one after the other, raise `maxConcurrency`, or update Vitest.',
      )
    }
    this.#blockedHooks++
    try {
      await work()
    } finally {
      this.#blockedHooks--
    }
  }

  async noneOn(context: RunningContext): Promise<void> {
    while (this.isAnyOn(context)) await new Promise<void>((wake) => this.#waiting.push(wake))
  }
}

export const runningTests = new RunningTests()
