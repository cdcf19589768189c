import { processGlobal } from '../../support/globals.js'
import type { Span } from './span.js'

/** What code that works without Vitest may ask of it. Outside a test run, nothing is set. */
interface Runner {
  /** Stands for the running test file. */
  file?(): object | undefined
  /** Whether the setup files are preparing a new worker. */
  isPreparing?(): boolean
  /** Has `note` called for each later file that imports the calling module. False if files are not told apart. */
  forEachImporter?(note: () => void): boolean
  /** The whole time of the test or suite on whose behalf the caller runs, whether it has a context or not. */
  callingSpan?(): Span | undefined
  /** The name of a fixture that is being set up, if that fixture outlives the test. */
  lastingFixture?: string | undefined
}

export const runner = processGlobal('runner', (): Runner => ({}))
