import { instructions, isolatesFiles } from '../../internals/worker/state.js'
import { noticeInRun } from '../../isolation/first-in-run.js'

/** Says, once in a run, that Vitest gives each file a worker of its own. */
export function noticeIfIsolated(): void {
  if (instructions() || !isolatesFiles()) return
  noticeInRun(
    'Vitest isolates every test file, so no context is shared between files.',
    "Add `plugins: [contextHarness()]` from 'context-harness/plugin', or set `isolate: false`, in the forks or threads pool.",
  )
}
