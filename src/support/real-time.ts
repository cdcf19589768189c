import { ContextError } from './errors.js'
import { nodeProcess, processGlobal } from './globals.js'
import { isThenable } from './values.js'

/** How long a context may take, in milliseconds. */
export interface Timeouts {
  /** For a whole start, and for each bean that a layer rebuilds. */
  readonly startTimeout: number
  /** For each close, pause or destroy hook. */
  readonly closeTimeout: number
}

export const DEFAULT_TIMEOUTS: Timeouts = { startTimeout: 60_000, closeTimeout: 5_000 }

/** The global of this name, or the original if fake timers stand in for it. */
export function real<K extends keyof typeof globalThis>(name: K): (typeof globalThis)[K] {
  const clock = (globalThis[name] as { clock?: Record<string, unknown> } | undefined)?.clock
  return (clock?.[`_${name}`] ?? globalThis[name]) as (typeof globalThis)[K]
}

const { setTimeout, clearTimeout, performance } = processGlobal('timers', () => ({
  setTimeout: real('setTimeout'),
  clearTimeout: real('clearTimeout'),
  performance: real('performance'),
}))

/** Real milliseconds, whatever a test has done to the clock. */
export const now = performance.now.bind(performance)

const limits = processGlobal('time-limits', () => ({ areOff: false }))

export const turnOffTimeLimits = (): void => void (limits.areOff = true)

/** False while somebody may be sitting at a breakpoint. */
export function timeLimitsApply(): boolean {
  if (limits.areOff) return false
  return (
    !nodeProcess?.features?.inspector || !nodeProcess.getBuiltinModule?.('node:inspector').url()
  )
}

/** Waits for `work`, or rejects after `ms` real milliseconds. */
export async function withDeadline<T>(
  work: T | PromiseLike<T>,
  ms: number,
  option?: keyof Timeouts,
): Promise<T> {
  if (!isThenable(work) || ms === Infinity) return work
  let timer: ReturnType<typeof setTimeout> | undefined
  const late = new Promise<never>((_, reject) => {
    const message = `It timed out after ${ms} ms.${option ? ` Make it finish, or raise \`${option}\`.` : ''}`
    timer = setTimeout(() => timeLimitsApply() && reject(new TimeoutError(message)), ms)
  })
  try {
    return await Promise.race([work as PromiseLike<T>, late])
  } finally {
    clearTimeout(timer)
  }
}

/** Waits for `ms` real milliseconds. */
export const sleep = (ms: number): Promise<void> => new Promise((done) => setTimeout(done, ms))

/** Calls `work` every `ms` real milliseconds. Returns the way to stop that. */
export function every(ms: number, work: () => void): () => void {
  const tick = (): void => {
    timer = setTimeout(tick, ms)
    work()
  }
  let timer = setTimeout(tick, ms)
  return () => clearTimeout(timer)
}

export class TimeoutError extends ContextError {}

const TIMERS = ['setTimeout', 'setInterval', 'setImmediate'] as const
const CLEARS = ['clearTimeout', 'clearInterval', 'clearImmediate'] as const
const FAKEABLE = [...TIMERS, ...CLEARS, 'Date', 'performance'] as const

/** Runs `work` on real timers, and then goes on with the same fake clock, pending timers and all. */
export function onRealTimers<T>(work: () => Promise<T>): Promise<T> {
  const faked = FAKEABLE.filter((name) => 'clock' in Object(globalThis[name]))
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
