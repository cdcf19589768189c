import { nameOf, type Id } from '../../inversify/common/id.js'
import { getOrCreate } from '../../support/collections.js'
import { liveReferences } from '../../support/handles.js'
import { isMethod, type AnyMethod } from '../../support/methods.js'
import { orNothing } from '../../support/values.js'

/** What printers, matchers and serialisers read to find out what kind of value they have. */
const PROBES = new Set([
  '$$typeof',
  '_isMockFunction',
  'asymmetricMatch',
  'hasAttribute',
  'nodeType',
  'tagName',
  'toJSON',
])

export const isProbe = (key: string | symbol): boolean =>
  typeof key === 'symbol'
    ? key !== Symbol.iterator && key !== Symbol.asyncIterator
    : PROBES.has(key) || key.startsWith('@@') || key in Object.prototype

/**
 * An object that stands for whatever `resolve` returns at each use. While that throws, it can
 * still be awaited, logged and printed.
 */
export function liveReference(id: Id, resolve: () => unknown): object {
  const bean = (): object => Object(resolve()) as object
  const blank = Object.create(typeof id === 'function' ? (id.prototype ?? null) : {}) as object
  const beanOrBlank = (): object => orNothing(bean) ?? blank

  const forwarders = new WeakMap<AnyMethod, AnyMethod>()
  const forward = (key: PropertyKey, method: AnyMethod): AnyMethod => {
    // Looked up again at the call, so that a method kept in a variable cannot go stale either.
    const apply = (_: unknown, __: unknown, args: unknown[]): unknown => {
      const self = bean()
      const result: unknown = Reflect.apply(Reflect.get(self, key) as AnyMethod, self, args)
      return result === self ? reference : result
    }
    return getOrCreate(forwarders, method, () => new Proxy<AnyMethod>(method, { apply }))
  }

  // Node's inspect goes round a Proxy's traps, and finds this on the target.
  const target = {
    [Symbol.for('nodejs.util.inspect.custom')]: (): unknown => {
      const current = beanOrBlank()
      return current === blank ? `[live reference to ${nameOf(id)}]` : current
    },
  }
  const reference: object = new Proxy(target, {
    get(_, key) {
      if (key === 'then') return undefined
      const self = isProbe(key) ? beanOrBlank() : bean()
      const isBlank = self === blank
      const value: unknown = Reflect.get(isBlank && key !== 'constructor' ? {} : self, key)
      return !isBlank && key !== 'constructor' && isMethod(value) ? forward(key, value) : value
    },
    set: (_, key, value) => Reflect.set(bean(), key, value),
    defineProperty: (_, key, descriptor) => Reflect.defineProperty(bean(), key, descriptor),
    deleteProperty: (_, key) => Reflect.deleteProperty(bean(), key),
    has(_, key) {
      const self = beanOrBlank()
      return self !== blank && key in self
    },
    ownKeys: () => Reflect.ownKeys(beanOrBlank()),
    getOwnPropertyDescriptor(_, key) {
      const descriptor = Reflect.getOwnPropertyDescriptor(beanOrBlank(), key)
      // A Proxy may report a fixed property only if its target has it too.
      return descriptor && { ...descriptor, configurable: true }
    },
    getPrototypeOf: () => Reflect.getPrototypeOf(beanOrBlank()),
    preventExtensions: () => false,
  })
  liveReferences.set(reference, beanOrBlank)
  return reference
}
