import { vi } from 'vitest'
import { real } from '../support/deadline.js'

const NAMES = [
  'setTimeout',
  'clearTimeout',
  'setInterval',
  'clearInterval',
  'setImmediate',
  'clearImmediate',
  'Date',
  'performance',
] as const

/** Runs `work` on real timers, and then goes on with the same fake clock, pending timers and all. */
export function onRealTimers<T>(work: () => Promise<T>): Promise<T> {
  if (!vi.isFakeTimers()) return work()
  const swaps = NAMES.map((name) => ({ name, fake: globalThis[name], original: real(name) }))
  for (const { name, original } of swaps) Reflect.set(globalThis, name, original)
  return work().finally(() => {
    if (!vi.isFakeTimers()) return
    for (const { name, fake, original } of swaps) {
      if (fake !== original && globalThis[name] === original) Reflect.set(globalThis, name, fake)
    }
  })
}
