/** A value, or a promise of it. */
export type Awaitable<T> = T | PromiseLike<T>

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function'
}

/** The value of an own data property. No getter is run. */
export const ownValue = (object: object, key: PropertyKey): unknown =>
  Reflect.getOwnPropertyDescriptor(object, key)?.value

/** What a path such as `crypto.subtle` leads to from an object, if anything. */
export const valueAt = (root: unknown, path: string): unknown =>
  path.split('.').reduce((owner, key): unknown => Reflect.get(Object(owner) as object, key), root)

/** What an object keeps under a private symbol with this description, as Node and both DOMs do. */
export function insideOf(target: object, name: string): unknown {
  const key = Object.getOwnPropertySymbols(target).find(({ description }) => description === name)
  return key && Reflect.get(target, key)
}

/** The text of a function. No `toString` of its own is run. */
export const sourceOf = (code: unknown): string => Function.prototype.toString.call(code)

/** An object and its prototypes, the nearest first. */
export function prototypeChain(object: object | null): object[] {
  return object ? [object, ...prototypeChain(Reflect.getPrototypeOf(object))] : []
}

/** The object in a prototype chain that has this property as its own, or else the last one. */
export function ownerOf(object: object, key: PropertyKey): object {
  const next = Reflect.getPrototypeOf(object)
  return Object.hasOwn(object, key) || !next ? object : ownerOf(next, key)
}

/** Inversify's own rule: whatever answers `then` is awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as { then?: unknown }).then === 'function'
}

/** Whether two lists have identical items in the same order. */
export const isSameList = (one: readonly unknown[], other: readonly unknown[]): boolean =>
  one.length === other.length && one.every((item, index) => Object.is(item, other[index]))

/** The result of some work, or undefined if it throws. */
export function orNothing<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch {
    return undefined
  }
}

/** Returns a function that runs each piece of work once all earlier ones have settled. */
export function createQueue(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve()
  return (work) => {
    const done = last.then(work)
    last = done.catch(() => {})
    return done
  }
}

/** A sync `get` of an async bean drops the promise. Its rejection must not end the process. */
export function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

/** Gives an object back the own property that it had, or none if it had none. Returns false if the object refuses. */
export const restoreProperty = (
  object: object,
  key: PropertyKey,
  before: PropertyDescriptor | undefined,
): boolean =>
  before ? Reflect.defineProperty(object, key, before) : Reflect.deleteProperty(object, key)

/** Calls `end` once `work` has returned or thrown or, if it returns a promise, once that has settled. */
export function withFinally(work: () => unknown, end: () => void): unknown {
  let result: unknown
  try {
    result = work()
    return isThenable(result) ? Promise.resolve(result).finally(end) : result
  } finally {
    if (!isThenable(result)) end()
  }
}
