/** A value, or a promise of it. */
export type Awaitable<T> = T | PromiseLike<T>

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function'
}

/** Inversify's own rule: whatever answers `then` is awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as { then?: unknown }).then === 'function'
}

/** A sync `get` of an async bean drops the promise. Its rejection must not end the process. */
export function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}
