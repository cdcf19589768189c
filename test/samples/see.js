// How a sample's files write down what they see. It is JavaScript, so that Node alone can load it.
import { appendFileSync } from 'node:fs'
import { basename } from 'node:path'
import { threadId } from 'node:worker_threads'

const path = process.env.SAMPLE_LOG

export const note = (line) => appendFileSync(path, `${line}\n`)

/** A value as text, or "throws". */
export function attempt(read) {
  try {
    return JSON.stringify(read())
  } catch {
    return 'throws'
  }
}

/** Logs a value under a label. Every way to run the sample must log the same. */
export function see(label, read) {
  note(`worker ${process.pid}.${threadId}`)
  note(`see ${basename(globalThis.__vitest_worker__.filepath)} ${label}: ${attempt(read)}`)
}
