import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { isMainThread } from 'node:worker_threads'
import { real } from '../support/deadline.js'
import { lines } from '../support/errors.js'
import { instructions, worker } from './worker.js'

const HOUR = 3_600_000

/** Says, once in a run, that Vitest gives each file a worker of its own. */
export function noticeIfIsolated(): void {
  const { config, ctx } = worker()
  if (instructions() || !(config.isolate || ctx.pool.startsWith('vm')) || !isFirstInRun()) return
  console.warn(
    lines(
      'context-harness: Vitest isolates every test file, so no context is shared between files.',
      "Add `plugins: [contextHarness()]` from 'context-harness/plugin', or set `isolate: false`, in the forks or threads pool.",
    ),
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
