import { getOrCreate } from '../../support/collections.js'
import type { AnyMethod } from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import { prototypeChain } from '../../support/values.js'
import type { Id } from './id.js'

/** Refuses a container or a binding that lacks a member which the drivers lean on. */
export function expectMembers(what: string, target: unknown, members: readonly string[]): void {
  const missing = members.filter((member) => !(member in Object(target)))
  if (missing.length === 0) return
  throw new Error(
    `This Inversify is not built as expected: its ${what} has no ${missing.join(', ')}. ` +
      'Install a version that context-harness supports: 6.0.2 to 8.',
  )
}

/** The part of reflect-metadata that is read here. Inversify's users have it loaded. */
export const metadata = Reflect as unknown as {
  getMetadata(key: string, target: object): unknown
  getOwnMetadata(key: string, target: object): unknown
  getOwnMetadataKeys(target: object): string[]
  defineMetadata(key: string, value: unknown, target: object): void
}

/** Opens a `LazyServiceIdentifier`. */
export function unwrapId(id: unknown): Id {
  const lazy = id as { unwrap?: () => Id } | undefined
  return typeof lazy === 'object' && lazy.unwrap ? lazy.unwrap() : (id as Id)
}

/** Inversify's own class of an object. A subclass may take other arguments, and ours may be another copy's. */
export function basePrototypeOf(object: object): object {
  return prototypeChain(object).at(-2) as object
}

/**
 * Wraps methods for all objects of a class, for good, and throws if one is missing. A parent does not
 * know its child containers, so nothing less would see the calls on those.
 */
export function patchClass<Self>(
  prototype: object,
  names: readonly string[],
  wrap: (self: Self, original: AnyMethod, args: unknown[], name: string) => unknown,
): void {
  for (const name of names) new Patches().aroundEach(prototype, name, wrap)
}

/** Works something out once for each installed Inversify, by the prototype of its containers. */
export function perInversify<T>(workOut: (prototype: object) => T): (container: object) => T {
  const known = new WeakMap<object, T>()
  return (container) => {
    const prototype = basePrototypeOf(container)
    return getOrCreate(known, prototype, () => workOut(prototype))
  }
}
