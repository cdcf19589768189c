import { defineContext, startContext, type ContextOptions } from 'context-harness'
import { onTestFinished, vi } from 'vitest'

/** Starts a context that is closed when the calling test ends. */
export async function started(options: ContextOptions, startOptions = {}) {
  const context = await startContext(defineContext(options), startOptions)
  onTestFinished(() => context.close())
  return context
}

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

export const never = () => new Promise<never>(() => {})

/** What a promise rejects with. */
export const failureOf = (promise: Promise<unknown>): Promise<any> =>
  promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (error) => error,
  )

/** For the running test. The fence has a notice for each bean that a timer calls. */
export function silenceNotices() {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
}
