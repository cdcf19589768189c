import { aroundAll, type RunnerTestSuite } from 'vitest'
import { clock, factsOfFile } from '../recording/file-facts.js'
import { processGlobal } from '../support/globals.js'
import { untimedFixtureHook, type hooksOf } from '../worker/worker.js'
import { addMatchers } from './matchers.js'

// Every file loads this, so it must not load Inversify.

type Around = (
  suite: RunnerTestSuite,
  runSuite: () => Promise<void>,
  fixtureHook: ReturnType<typeof hooksOf>['beforeEach'],
) => Promise<void>

/** The suites that have an around-hook of ours, and what that does once the rest of the package is loaded. */
export const wrapping = processGlobal<{
  readonly suites: WeakSet<RunnerTestSuite>
  around?: Around
}>('wrapping', () => ({ suites: new WeakSet() }))

export function ancestorsOf(suite: RunnerTestSuite): RunnerTestSuite[] {
  if (suite === suite.file) return []
  const parent = suite.suite ?? suite.file
  return [parent, ...ancestorsOf(parent)]
}

/** Wraps the suite that is being collected, unless it or one around it is wrapped already. */
export function wrap(suite: RunnerTestSuite): void {
  addMatchers(suite.file)
  if ([suite, ...ancestorsOf(suite)].some((each) => wrapping.suites.has(each))) return
  wrapping.suites.add(suite)
  const facts = factsOfFile(suite.file)
  const fixtureHook = untimedFixtureHook()
  // oxlint-disable-next-line no-empty-pattern -- Vitest reads the pattern to find fixtures
  aroundAll(async (runSuite, {}, task) => {
    try {
      await (wrapping.around ? wrapping.around(task, runSuite, fixtureHook) : runSuite())
    } finally {
      if (facts) facts.ended = clock()
    }
  }, 0)
}
