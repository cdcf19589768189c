import { describe, refusal } from '../../support/options.js'

/**
 * What a bean is bound to: Inversify's `ServiceIdentifier`, in a form that all its majors fit.
 *
 * @example
 * const TAX: Id<number> = Symbol('tax')
 */
export type Id<T = unknown> =
  string | symbol | (abstract new (...args: never[]) => T) | { readonly prototype: T }

/** A class that can be built with `new`. */
export type Newable<T = unknown> = new (...args: never[]) => T

/**
 * Narrows a look-up to a named or tagged binding, or lets it find nothing.
 *
 * @example
 * app.get(Mailer, { name: 'bulk' })
 */
export interface Lookup {
  /**
   * The name that the binding was constrained to.
   *
   * @example
   * app.get(Mailer, { name: 'bulk' })
   */
  readonly name?: string | number | symbol
  /**
   * The tag that the binding was constrained to.
   *
   * @example
   * app.get(Mailer, { tag: { key: 'region', value: 'eu' } })
   */
  readonly tag?: { readonly key: string | number | symbol; readonly value: unknown }
  /**
   * Answer `undefined` when nothing is bound, instead of throwing.
   *
   * @example
   * app.get(Mailer, { optional: true })?.send('Hello')
   */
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

export function checkId(caller: string, id: unknown): asserts id is Id {
  if (!isId(id)) throw refusal(caller, describe(id), 'a class, a string or a symbol as the id')
}

/** An id as it would be written in a definition. */
export function codeOf(id: Id, name: string): string {
  const quoted = `'${JSON.stringify(name).slice(1, -1).replaceAll("'", "\\'")}'`
  if (typeof id === 'string') return quoted
  if (typeof id !== 'symbol') return name
  return Symbol.keyFor(id) === undefined ? `/* your Symbol(${quoted}) */` : `Symbol.for(${quoted})`
}
