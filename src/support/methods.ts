import { processGlobal } from './globals.js'

export type AnyMethod = (this: unknown, ...args: unknown[]) => unknown

/** Stands between a caller and a bean's method. */
export type Interceptor = (
  method: AnyMethod,
  self: unknown,
  args: unknown[],
  key: PropertyKey,
) => unknown

interface Patched {
  interceptors: readonly Interceptor[]
  /** What each patched key was before. Nothing means that it was inherited. */
  readonly originals: Map<PropertyKey, PropertyDescriptor | undefined>
}

const patched = processGlobal('patched-methods', () => new WeakMap<object, Patched>())

/** Every property of an object, own or inherited, short of those that all objects have. */
export function propertiesOf(object: object): Map<PropertyKey, PropertyDescriptor> {
  const properties = new Map<PropertyKey, PropertyDescriptor>()
  let owner = object
  for (let next; (next = Object.getPrototypeOf(owner) as object | null) || owner === object;) {
    for (const key of Reflect.ownKeys(owner)) {
      const descriptor = Object.getOwnPropertyDescriptor(owner, key)
      if (descriptor && key !== 'constructor' && !properties.has(key)) {
        properties.set(key, descriptor)
      }
    }
    if (!next) break
    owner = next
  }
  return properties
}

/** A field may hold a class, or a function that is a bean in its own right. */
export function isMethod(value: unknown): value is AnyMethod {
  if (typeof value !== 'function') return false
  return Object.getOwnPropertyDescriptor(value, 'prototype')?.writable !== false
}

/**
 * Routes calls of an object's methods through `interceptor`, and returns the way to stop that.
 * The object itself is patched, since a Proxy would lose its identity and its `#private` fields.
 */
export function interceptMethods(
  object: object,
  interceptor: Interceptor,
  accepts: (method: AnyMethod, isOwn: boolean) => boolean = () => true,
): () => void {
  const patch: Patched = patched.get(object) ?? { interceptors: [], originals: new Map() }
  patched.set(object, patch)
  patch.interceptors = [...patch.interceptors, interceptor]

  for (const [key, { value }] of propertiesOf(object)) {
    const own = Object.getOwnPropertyDescriptor(object, key)
    if (patch.originals.has(key) || !isMethod(value) || !accepts(value, own !== undefined)) continue
    // An inherited method is read at each call, so that a later spy on the class still works.
    const method = (): AnyMethod =>
      own ? value : (Reflect.get(Object.getPrototypeOf(object) as object, key) as AnyMethod)
    const apply = (_: unknown, self: unknown, args: unknown[]): unknown =>
      patch.interceptors
        .reduce<AnyMethod>(
          (inner, outer) =>
            function (...passed) {
              return outer(inner, this, passed, key)
            },
          method(),
        )
        .apply(self, args)
    const get = (_: unknown, name: PropertyKey): unknown => Reflect.get(method(), name)
    const hidden = { configurable: true, writable: true, enumerable: false }
    const wrapper = new Proxy(value, { apply, get })
    if (Reflect.defineProperty(object, key, { ...(own ?? hidden), value: wrapper })) {
      patch.originals.set(key, own)
      wrappers.add(wrapper)
    }
  }

  return () => {
    patch.interceptors = patch.interceptors.filter((other) => other !== interceptor)
    if (patch.interceptors.length > 0) return
    patched.delete(object)
    for (const [key, own] of patch.originals) {
      // The bean may have replaced the method since, and that is not ours to undo.
      if (!wrappers.has(Object.getOwnPropertyDescriptor(object, key)?.value as object)) continue
      if (own) Reflect.defineProperty(object, key, own)
      else Reflect.deleteProperty(object, key)
    }
  }
}

const wrappers = new WeakSet<object>()
