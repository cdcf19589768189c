import { inspect } from 'node:util'
import { isMainThread } from 'node:worker_threads'

const OUT_OF_REACH =
  "context-harness: Vitest's exit code may not show this. Add the plugin to have such a close fail the run."

/** Prints the errors of closes after the last file. Without the plugin, Vitest would drop them unseen. */
export async function reportLateErrors(errors: readonly unknown[]): Promise<void> {
  if (errors.length === 0) return
  for (const error of errors) await print(inspect(error))
  // A thread can still reach the exit code. A child process could only kill the run, teardown and all.
  await (isMainThread ? print(OUT_OF_REACH) : failMainThread())
}

function print(text: string): Promise<unknown> {
  return new Promise((resolve) => process.stderr.write(`\n${text}\n`, resolve))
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
