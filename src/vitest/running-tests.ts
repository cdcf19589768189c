import type { Level } from '../context/level.js'

/** Which contexts have a test running on them, so that none is closed under one. */
class RunningTests {
  readonly #tests = new Set<{ readonly level: Level }>()
  readonly #served = new WeakSet<Level>()
  #waiting: (() => void)[] = []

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

  async noneOn(level: Level): Promise<void> {
    while (this.isAnyOn(level)) await new Promise<void>((wake) => this.#waiting.push(wake))
  }
}

export const runningTests = new RunningTests()
