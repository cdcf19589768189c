import type { RunnerTestSuite } from 'vitest'
import { lifeCycle } from '../isolation/life-cycle.js'
import { addMatchers } from './matchers.js'
import { tidyPromises } from './promises.js'
import { factsOfFile } from './recording/file-facts.js'

/** Readies the suite that is being collected. Every file loads this, so it must not load Inversify. */
export function wrap(suite: RunnerTestSuite): void {
  lifeCycle.join('promises', () => (tidyPromises(), {}))
  addMatchers(suite.file)
  factsOfFile(suite.file)
  lifeCycle.wrap(suite)
}
