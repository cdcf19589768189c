import { real } from './deadline.js'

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
  const faked = NAMES.filter((name) => 'clock' in Object(globalThis[name]))
  if (faked.length === 0) return work()
  const swaps = faked.map((name) => ({ name, fake: globalThis[name], original: real(name) }))
  for (const { name, original } of swaps) Reflect.set(globalThis, name, original)
  return work().finally(() => {
    for (const { name, fake, original } of swaps) {
      // A clock that was uninstalled meanwhile lists no methods.
      const { methods } = Reflect.get(fake, 'clock') as { methods?: readonly string[] }
      if (methods?.length && globalThis[name] === original) Reflect.set(globalThis, name, fake)
    }
  })
}
