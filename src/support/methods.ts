import { getOrCreate } from './collections.js'
import { processGlobal } from './globals.js'
import { ownerOf, ownValue, prototypeChain, restoreProperty, sourceOf } from './values.js'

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
  /** The keys of its own that are wrapped. */
  readonly keys: Set<PropertyKey>
  users: number
  readonly undos: (() => void)[]
}

const patched = processGlobal('patched-methods', () => ({
  objects: new WeakMap<object, Patched>(),
  /** Each wrapper, with the object whose interceptors it calls. */
  wrappers: new WeakMap<object, object>(),
  /** The method that each wrapper was made for. */
  methods: new WeakMap<object, AnyMethod>(),
}))

/** The names of the methods that close a pool, a client or a server. */
export const CLOSERS: readonly string[] = [
  'end',
  'close',
  'destroy',
  'disconnect',
  '$disconnect',
  'quit',
  'dispose',
  'shutdown',
]

const HIDDEN = { configurable: true, writable: true, enumerable: false }

/** Every property of an object, own or inherited, short of those that all objects have. */
export function propertiesOf(object: object): Map<PropertyKey, PropertyDescriptor> {
  const properties = new Map<PropertyKey, PropertyDescriptor>()
  const chain = prototypeChain(object)
  for (const owner of chain.slice(0, Math.max(chain.length - 1, 1))) {
    for (const key of Reflect.ownKeys(owner)) {
      const descriptor = Object.getOwnPropertyDescriptor(owner, key)
      if (descriptor && key !== 'constructor' && !properties.has(key))
        properties.set(key, descriptor)
    }
  }
  return properties
}

/** The value of a property, own or inherited, if it is data. It runs no getter. */
export function dataOf(object: object, key: PropertyKey): unknown {
  return ownValue(ownerOf(object, key), key)
}

/** A field may hold a class, or a function that is a bean in its own right. */
export function isMethod(value: unknown): value is AnyMethod {
  if (typeof value !== 'function') return false
  return Object.getOwnPropertyDescriptor(value, 'prototype')?.writable !== false
}

/** Printing and comparing a Map, an array or a date calls its methods. */
export function isBuiltIn(method: AnyMethod): boolean {
  if (isWrapper(method)) return false
  const source = sourceOf(method)
  return source.endsWith('{ [native code] }') && !method.name.startsWith('bound ')
}

export function isWrapper(method: AnyMethod): boolean {
  return patched.wrappers.has(method)
}

/** Whether any of an object's methods are wrapped now. */
export const isPatched = (object: object): boolean =>
  Boolean(patched.objects.get(object)?.keys.size)

export function unwrapped(method: unknown): unknown {
  const inner = patched.methods.get(method as object)
  return inner ? unwrapped(inner) : method
}

/** The object whose interceptors a wrapper calls. */
export const targetOf = (wrapper: unknown): object | undefined =>
  patched.wrappers.get(wrapper as object)

/** Whether a call of this function goes through the interceptors of that object. */
export function isRouted(method: unknown, object: object): boolean {
  return targetOf(method) === object
}

/**
 * Routes calls of an object's methods through `interceptor`, and returns the way to stop that.
 * The object itself is patched, since a Proxy would lose its identity and its `#private` fields.
 */
export function interceptMethods(
  object: object,
  interceptor: Interceptor,
  accepts: (method: AnyMethod, key: PropertyKey) => boolean = () => true,
): () => void {
  const patch = patchOf(object)
  patch.interceptors = [...patch.interceptors, interceptor]
  for (const [key, { value }] of propertiesOf(object)) {
    // A test's own `vi.spyOn` may lie on top of a wrapper.
    if (!isMethod(value) || isRouted(value, object) || patch.keys.has(key)) continue
    if (accepts(value, key) && wrapMethod(object, key)) patch.keys.add(key)
  }
  const release = retain(patch)
  return () => {
    patch.interceptors = patch.interceptors.filter((other) => other !== interceptor)
    release()
  }
}

/** A proxy of `method`, whose calls go through whatever interceptors `target` has for `key` by then. */
export function routed(
  method: AnyMethod,
  target: object,
  key: PropertyKey,
  current = (): AnyMethod => method,
): AnyMethod {
  const patch = patchOf(target)
  const apply = (_: unknown, self: unknown, args: unknown[]): unknown =>
    dispatch(patch, key, current(), self, args)
  const get = (_: unknown, name: PropertyKey): unknown => Reflect.get(current(), name)
  const wrapper = new Proxy<AnyMethod>(method, { apply, get })
  patched.methods.set(wrapper, method)
  return markRouted(wrapper, target)
}

export function markRouted(method: AnyMethod, target: object): AnyMethod {
  patched.wrappers.set(method, target)
  return method
}

function wrapMethod(object: object, key: PropertyKey): boolean {
  const own = Object.getOwnPropertyDescriptor(object, key)
  const current = currentMethod(object, key, own)
  const value = routed(current(), object, key, current)
  if (!Reflect.defineProperty(object, key, { ...(own ?? HIDDEN), value })) return false
  patchOf(object).undos.push(() => {
    // The application may have replaced the method since, and that is not ours to undo.
    if (ownValue(object, key) === value) restoreProperty(object, key, own)
  })
  return true
}

/** Keeps an object's wrappers in place until the returned function, and every other such, is called. */
function retain(patch: Patched): () => void {
  patch.users++
  return () => {
    if (--patch.users > 0) return
    for (const undo of patch.undos.splice(0).reverse()) undo()
    patch.keys.clear()
  }
}

function patchOf(object: object): Patched {
  return getOrCreate(patched.objects, object, () => ({
    interceptors: [],
    keys: new Set(),
    users: 0,
    undos: [],
  }))
}

/** An inherited method is read at each call, so that a later spy on the class still works. */
function currentMethod(
  object: object,
  key: PropertyKey,
  own: PropertyDescriptor | undefined,
): () => AnyMethod {
  const prototype = Object.getPrototypeOf(object) as Record<PropertyKey, AnyMethod>
  return own ? () => own.value as AnyMethod : () => prototype[key] as AnyMethod
}

/** The latest interceptor is the first to be called. */
function dispatch(
  { interceptors }: Patched,
  key: PropertyKey,
  method: AnyMethod,
  self: unknown,
  args: unknown[],
): unknown {
  return interceptors
    .reduce<AnyMethod>(
      (inner, outer) =>
        function (...passed) {
          return outer(inner, this, passed, key)
        },
      method,
    )
    .apply(self, args)
}

/** An assertion that prints or compares a bean is not the application using it. */
export function isPrinting(key: PropertyKey): boolean {
  return typeof key === 'symbol'
    ? key !== Symbol.asyncIterator
    : key === 'toJSON' || key === 'toString'
}
