import { parentPort } from 'node:worker_threads'
import { INSTRUCTIONS, type Message } from './instructions.js'

// Taken now, since a test may replace it.
const send = process.send?.bind(process)

/** Sends a message to the plugin, which must be the one that runs this worker. */
export function tellPlugin(message: Message): void {
  if (parentPort) parentPort.postMessage({ [INSTRUCTIONS]: message })
  else send?.({ [INSTRUCTIONS]: message })
}
