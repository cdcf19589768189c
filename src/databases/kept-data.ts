import type { RunnerTestCase } from 'vitest'
import { instructions } from '../internals/worker/state.js'
import { isFirstInRun } from '../isolation/first-in-run.js'
import { notice } from '../support/errors.js'
import type { Database } from './database.js'

const KEEP_DATA = 'CONTEXT_HARNESS_KEEP_DATA'

/**
 * Keeps the data of a run's first failing test. The application's clients know only this copy, so later
 * tests go on in it. The failed test's state is set aside meanwhile, and comes back as the worker ends.
 */
export class KeptData {
  readonly #waysBack: (() => Promise<void>)[] = []

  get isHolding(): boolean {
    return this.#waysBack.length > 0
  }

  /** Whether an attempt that has just ended is the one. A failure that a retry or a recheck may lift is not. */
  wants({ result, retry, fails }: RunnerTestCase): boolean {
    if (result?.state !== 'fail' || fails || process.env[KEEP_DATA] !== '1') return false
    const retries = (typeof retry === 'object' ? retry.count : retry) ?? 0
    if ((result.retryCount ?? 0) < retries || instructions()?.isProvisional) return false
    return isFirstInRun('kept-data')
  }

  async setAside(test: string, databases: readonly Database[]): Promise<void> {
    for (const database of databases) {
      const { copy, copies } = database
      await database.attempt(test, async () => {
        const bringBack = await copy.setAside(
          `${test} failed, and the harness has kept the data of ${database.label}`,
        )
        await copies.keep(copy)
        this.#waysBack.push(() => database.attempt(test, bringBack))
        notice(
          `the data of ${test} is kept in ${copies.original.describe(copy.name)}.`,
          'It is there once this run has ended, and stays until another failed test is kept.',
        )
      })
    }
  }

  async bringBack(): Promise<void> {
    await Promise.all(this.#waysBack.splice(0).map((each) => each()))
  }
}
