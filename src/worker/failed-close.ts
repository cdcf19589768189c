import { inspect } from 'node:util'
import { isMainThread } from 'node:worker_threads'

/** Without the plugin, Vitest 4 may have printed its results by now, and would drop these unseen. */
export async function reportLateErrors(errors: readonly unknown[]): Promise<void> {
  if (errors.length === 0) return
  for (const error of errors) process.stderr.write(`\n${inspect(error)}\n`)
  await new Promise((resolve) => process.stderr.write('', resolve))
  // A thread can still reach the exit code. A child process could only kill the run, teardown and all.
  if (isMainThread) return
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
