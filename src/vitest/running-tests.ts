import { ContextError } from '../context/errors.js'
import type { Level } from '../context/level.js'
import { worker } from './worker.js'

/** Which contexts have a test running on them, so that none is closed under one. */
class RunningTests {
  readonly #tests = new Set<{ readonly level: Level }>()
  readonly #served = new WeakSet<Level>()
  readonly #waiting: (() => void)[] = []
  #blockedHooks = 0

  /** Returns the function to call when the test has left. */
  enter(level: Level): () => void {
    const test = { level }
    this.#tests.add(test)
    this.#served.add(level)
    return () => {
      this.#tests.delete(test)
      for (const wake of this.#waiting.splice(0)) wake()
    }
  }

  /** Whether a test has ever run on it. */
  hasServed(level: Level): boolean {
    return this.#served.has(level)
  }

  isAnyOn(level: Level): boolean {
    return [...this.#tests].some((test) => test.level.lineage.includes(level))
  }

  /**
   * Runs a hook's `work`, which waits for the tests on a context to leave. A waiting hook keeps one
   * of Vitest's concurrency slots, and those tests need one to finish.
   */
  async blocking(level: Level | undefined, work: () => Promise<void>): Promise<void> {
    if (!level || !this.isAnyOn(level)) return work()
    if (this.#blockedHooks + 1 >= worker().config.maxConcurrency) {
      throw new ContextError(
        `Too many concurrent tests and suites are waiting for context ${level.label} to start again, and its running tests could not end. ` +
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

  async noneOn(level: Level): Promise<void> {
    while (this.isAnyOn(level)) await new Promise<void>((wake) => this.#waiting.push(wake))
  }
}

export const runningTests = new RunningTests()
