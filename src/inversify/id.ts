/** What a bean is bound to: Inversify's `ServiceIdentifier`, in a form that all its majors fit. */
export type Id<T = unknown> =
  string | symbol | (abstract new (...args: never[]) => T) | { readonly prototype: T }

/** A class that can be built with `new`. */
export type Newable<T = unknown> = new (...args: never[]) => T

/** Narrows a look-up to a named or tagged binding, or lets it find nothing. */
export interface Lookup {
  /** The name that the binding was constrained to. */
  readonly name?: string | number | symbol
  /** The tag that the binding was constrained to. */
  readonly tag?: { readonly key: string | number | symbol; readonly value: unknown }
  /** Answer `undefined` when nothing is bound, instead of throwing. */
  readonly optional?: boolean
}

export function isId(value: unknown): value is Id {
  return typeof value === 'string' || typeof value === 'symbol' || typeof value === 'function'
}

export function nameOf(id: Id): string {
  if (typeof id === 'function') return id.name || '(anonymous class)'
  if (typeof id === 'symbol') return id.description ?? 'Symbol()'
  return typeof id === 'string' ? id : '(unknown id)'
}

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function'
}

/** Inversify's own rule: whatever answers `then` is awaited. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof (value as { then?: unknown }).then === 'function'
}
