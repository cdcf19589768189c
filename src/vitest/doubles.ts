import { vi, type Mock } from 'vitest'
import { provide } from '../context/build.js'
import { ContextError } from '../context/errors.js'
import { find, type Layer } from '../context/layer.js'
import { interceptMethods, isMethod, propertiesOf, type AnyMethod } from '../context/methods.js'
import { currentScope, layerIn } from '../context/scope.js'
import type { Slot } from '../context/slot.js'
import { isProbe } from '../holder/live-reference.js'
import { isObject } from '../inversify/id.js'

function cannot(verb: string, slot: Slot, why: string): ContextError {
  return new ContextError(
    `Cannot ${verb} ${slot.name} in context ${slot.level.label}: ${why}. Use app.override with a value of your own.`,
  )
}

/** An object of the bean's class whose every method is a `vi.fn()`. The real one is not built. */
export function createMock(slot: Slot, layer: Layer): unknown {
  const { binding } = slot
  const built = find(slot, layer) ?? (binding.lifetime === 'constant' && { value: binding.source })
  const real: unknown = built ? built.value : undefined
  if (typeof real === 'function' || (!built && binding.isFactory)) return vi.fn()
  if (built && !isObject(real)) throw cannot('mock', slot, 'it has no methods')

  const type = binding.type ?? binding.id
  const prototype = real
    ? (Object.getPrototypeOf(real) as object | null)
    : ((typeof type === 'function' ? type.prototype : Object.prototype) as object)
  const mock = Object.create(prototype) as object
  const define = (key: PropertyKey, value: unknown, enumerable = true): unknown => {
    Object.defineProperty(mock, key, { value, enumerable, configurable: true, writable: true })
    return value
  }
  for (const [key, { value }] of propertiesOf(isObject(real) ? real : mock)) {
    if (isMethod(value)) define(key, vi.fn().mockName(`${slot.name}.${String(key)}`))
    // A real getter would run against fields that are not there.
    else if (key in mock) define(key, undefined, false)
  }
  if (built) return mock
  // Without an instance, methods that are fields or that an interface declares cannot be listed.
  const get = (_: object, key: string | symbol): unknown =>
    key in mock || key === 'then' || typeof key === 'symbol' || isProbe(key)
      ? Reflect.get(mock, key)
      : define(key, vi.fn().mockName(`${slot.name}.${key}`))
  return new Proxy(mock, { get })
}

/** Records one layer's calls on a slot's real bean, and on each bean that takes its place. */
export class Spy {
  /** The real bean, with a `vi.fn()` for each method. */
  readonly facade: object
  #bean: object = {}
  readonly #mocks = new Map<PropertyKey, Mock>()
  /** The real method, while a call from the application is passing through its mock. */
  #through: AnyMethod | undefined
  /** Set while a call on the facade goes on to the bean, since it is recorded already. */
  #recorded = false

  constructor() {
    this.facade = new Proxy(
      {},
      {
        get: (_, key) => {
          const value: unknown = Reflect.get(this.#bean, key)
          return isMethod(value) && !(key in Object.prototype) ? this.#mockOf(key) : value
        },
        set: (_, key, value) => Reflect.set(this.#bean, key, value),
        has: (_, key) => key in this.#bean,
        getPrototypeOf: () => Reflect.getPrototypeOf(this.#bean),
      },
    )
  }

  async attach(layer: Layer, slot: Slot, lookUp: () => Promise<unknown>): Promise<void> {
    const bean = await (slot.isKept ? provide(slot, layer, undefined) : lookUp())
    if (typeof bean !== 'object' || bean === null)
      throw cannot('spy on', slot, 'it is not an object')
    if (!Object.isExtensible(bean)) throw cannot('spy on', slot, 'it is frozen or sealed')
    if (layer.closing) return

    const watched = new WeakSet<object>()
    const watch = (value: unknown): void => {
      if (typeof value !== 'object' || value === null) return
      this.#bean = value
      if (watched.has(value)) return
      watched.add(value)
      const stop = interceptMethods(value, (method, self, args, key) => {
        const isOurs = !this.#recorded && layerIn(currentScope(), slot.level)?.isWithin(layer)
        this.#recorded = false
        if (!isOurs) return method.apply(self, args)
        this.#through = method
        try {
          return this.#mockOf(key).apply(self, args) as unknown
        } finally {
          this.#through = undefined
        }
      })
      layer.cleanups.push(stop)
    }
    layer.watchers.set(slot, watch)
    watch(bean)
  }

  #mockOf(key: PropertyKey): Mock {
    const callReal = (self: unknown, args: unknown[]): unknown => {
      const through = this.#through
      this.#through = undefined
      if (through) return through.apply(self, args)
      this.#recorded = true
      try {
        return Reflect.apply(Reflect.get(this.#bean, key) as AnyMethod, this.#bean, args)
      } finally {
        this.#recorded = false
      }
    }
    const mock =
      this.#mocks.get(key) ??
      vi
        .fn(function (this: unknown, ...args: unknown[]) {
          return callReal(this, args)
        })
        .mockName(String(key))
    this.#mocks.set(key, mock)
    return mock
  }
}
