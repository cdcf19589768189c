import { processGlobal } from '../support/globals.js'
import type { CleanSlate } from './clean-slate.js'

/** Where the plugin's setup file, which every file loads, meets the rest of the package, which few do. */
export const link = processGlobal<{
  /** Set in a worker that is shared between files which Vitest would have isolated. */
  slate?: CleanSlate
  /** Ends the harness's part in a file that never got to its own end. */
  endFile?: () => void
  /** Reports the coverage of what has run since the last file. */
  reportCoverage?: () => Promise<void>
}>('link', () => ({}))
