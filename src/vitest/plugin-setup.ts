import type { RunnerTestFile } from 'vitest'
import { currentFile } from '../internals/worker/state.js'
import { lifeCycle } from '../isolation/life-cycle.js'
import { wrap } from './wrap.js'

// The setup file that the plugin adds. It runs once in a worker, and loads nothing of Inversify.

const beginFile = (): void => wrap(currentFile() as RunnerTestFile)

if (currentFile()) {
  beginFile()
  await lifeCycle.followPlugin(beginFile)
}
