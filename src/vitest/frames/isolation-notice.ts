import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { isMainThread } from 'node:worker_threads'
import { instructions, isolatesFiles } from '../../internals/worker/state.js'
import { notice } from '../../support/errors.js'
import { real } from '../../support/real-time.js'

const HOUR = 3_600_000

/** Says, once in a run, that Vitest gives each file a worker of its own. */
export function noticeIfIsolated(): void {
  if (instructions() || !isolatesFiles() || !isFirstInRun()) return
  notice(
    'Vitest isolates every test file, so no context is shared between files.',
    "Add `plugins: [contextHarness()]` from 'context-harness/plugin', or set `isolate: false`, in the forks or threads pool.",
  )
}

/** Isolated workers share nothing but the disk, so the first one leaves a mark there. */
function isFirstInRun(): boolean {
  try {
    const directory = join(tmpdir(), `context-harness-${userInfo().uid}`)
    mkdirSync(directory, { recursive: true })
    for (const name of readdirSync(directory)) {
      const mark = join(directory, name)
      if (real('Date').now() - statSync(mark).mtimeMs > HOUR) rmSync(mark, { force: true })
    }
    writeFileSync(join(directory, String(isMainThread ? process.ppid : process.pid)), '', {
      flag: 'wx',
    })
    return true
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EEXIST'
  }
}
