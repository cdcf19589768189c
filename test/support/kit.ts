// Copied into every sample project.
import { appendFileSync } from 'node:fs'
import modules from 'node:module'
import { threadId } from 'node:worker_threads'
import { defineContext, type ContextOptions } from 'context-harness'
import { dynamic } from './inversify'

export * from 'context-harness'
export * from 'context-harness/vitest'
export * from './inversify'

export const worker = `${process.pid}.${threadId}`

/** Adds a line to the run's log, which the test that started the run reads. */
export function log(line: string | number) {
  appendFileSync(process.env.SAMPLE_LOG, `${String(line)}\n`)
  // Vitest kills its workers, so they would never save what they have compiled.
  modules.flushCompileCache?.()
}

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

/** Options for a context that logs its life, and binds its own name as the bean "who". */
export function logged(name: string, { pauses = false } = {}): ContextOptions {
  const note = (what: string) => () => log(`${what} ${name}`)
  const life = { onContextStart: note('start'), onContextClose: note('close') }
  const hooks = pauses
    ? { ...life, onContextPause: note('pause'), onContextResume: note('resume') }
    : life
  return { name, modules: [dynamic('who', () => ({ name }))], hooks: [hooks] }
}

export const define = (name: string, more: ContextOptions = {}) =>
  defineContext(logged(name)).with(more)
