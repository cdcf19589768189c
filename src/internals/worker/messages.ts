import { parentPort } from 'node:worker_threads'
import { CHANNEL, type Edits, type EditsApplied, type Message } from '../protocol.js'
import { reason } from '../reasons.js'

// Taken now, since a test may replace it.
const send = process.send?.bind(process)

/** Sends a message to the plugin. Call it only in a worker that the plugin manages. */
export function tellPlugin(message: Message): void {
  if (parentPort) parentPort.postMessage({ [CHANNEL]: message })
  else send?.({ [CHANNEL]: message })
}

/** Answers the plugin between two files, or between two runs in watch mode, when Vitest knows nothing of this worker. */
export function onEdits(apply: (edits: Edits) => Promise<EditsApplied>): void {
  const failed = (error: unknown): EditsApplied => ({
    type: 'edits-applied',
    retireReason: reason('failed-handover', String(error)),
    events: [],
    failures: [String(error)],
    hasSpawned: false,
  })
  ;(parentPort ?? process).on('message', (message: unknown) => {
    const edits = Reflect.get(Object(message) as object, CHANNEL) as Edits | undefined
    if (edits) void apply(edits).catch(failed).then(tellPlugin)
  })
  exitWithMainProcess()
}

const exit = (): void => void process.kill(process.pid, 'SIGKILL')

/** A context's server, or a connection to a copy, would keep this process alive after the main one was killed. */
export function exitWithMainProcess(): void {
  if (!parentPort) process.off('disconnect', exit).on('disconnect', exit)
}
