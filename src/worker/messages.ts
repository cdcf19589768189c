import { parentPort } from 'node:worker_threads'
import { INSTRUCTIONS, type Edits, type Message } from './instructions.js'

// Taken now, since a test may replace it.
const send = process.send?.bind(process)

/** Sends a message to the plugin, which must be the one that runs this worker. */
export function tellPlugin(message: Message): void {
  if (parentPort) parentPort.postMessage({ [INSTRUCTIONS]: message })
  else send?.({ [INSTRUCTIONS]: message })
}

/** Answers the plugin between two runs in watch mode, when Vitest knows nothing of this worker. */
export function answerPlugin(answer: (edits: Edits) => Promise<Message>): void {
  const failed = (error: unknown): Message => ({
    type: 'settled',
    spoilt: String(error),
    events: [],
    failures: [String(error)],
    native: [],
  })
  ;(parentPort ?? process).on('message', (message: unknown) => {
    const edits = Reflect.get(Object(message) as object, INSTRUCTIONS) as Edits | undefined
    if (edits) void answer(edits).catch(failed).then(tellPlugin)
  })
  // A context's server would keep it alive after the main process has been killed.
  if (!parentPort) process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'))
}
