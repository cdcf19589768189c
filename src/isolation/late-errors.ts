import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { isMainThread } from 'node:worker_threads'
import { isolatesFiles, reportUnhandled, workerConfig } from '../internals/worker/state.js'
import { sleep } from '../support/real-time.js'
import { orNothing } from '../support/values.js'
import { marksFolder } from './first-in-run.js'

// Without the plugin, Vitest sets its exit code as its last file ends, and does not wait for a worker's last closes.

/** Time for Vitest to hear of an error, before a busy worker is taken as proof that the run is still going on. */
const HEARING_MS = 200
/** Time for the reporters and the global teardown. Vitest would exit with 0 after its `teardownTimeout` of 10 s. */
const TEARDOWN_MS = 5000

const ENDING =
  'context-harness: this close has failed after Vitest had set its exit code, so the run is ended by a signal. Add the plugin to have Vitest report such a close.'

const prefix = `busy-${process.ppid}-`

/** Tells the run's other processes that this one may still be running a file. Returns the way to take that back. */
export function markBusy(): () => void {
  if (!isMainThread || isolatesFiles()) return () => {}
  const mark = orNothing(() => {
    mkdirSync(marksFolder(), { recursive: true })
    const path = join(marksFolder(), prefix + process.pid)
    writeFileSync(path, '')
    return path
  })
  return () => void (mark && rmSync(mark, { force: true }))
}

/** Prints the errors of closes after a worker's last file, and sees to it that the run fails. */
export async function reportLateErrors(errors: readonly unknown[]): Promise<void> {
  if (errors.length === 0) return
  for (const error of errors) await print(inspect(error))
  await (isMainThread ? failMainProcess() : failMainThread())
}

function print(text: string): Promise<unknown> {
  return new Promise((resolve) => process.stderr.write(`\n${text}\n`, resolve))
}

/** While another worker is busy, Vitest still counts an error. After that, only a signal reaches the exit code. */
async function failMainProcess(): Promise<void> {
  reportUnhandled('A context failed to close after the last file of its worker.')
  await sleep(HEARING_MS)
  const marks = existsSync(marksFolder()) ? readdirSync(marksFolder()) : []
  if (workerConfig().watch || marks.some((name) => name.startsWith(prefix))) return
  await print(ENDING)
  await sleep(TEARDOWN_MS)
  if (process.connected) process.kill(process.ppid, 'SIGTERM')
}

async function failMainThread(): Promise<void> {
  const { Session } = await import('node:inspector/promises')
  const session = new Session()
  const keepAlive = setInterval(() => {}, 1000)
  try {
    session.connectToMainThread()
    await session.post('Runtime.evaluate', { expression: 'process.exitCode ||= 1' })
  } finally {
    clearInterval(keepAlive)
    session.disconnect()
  }
}
