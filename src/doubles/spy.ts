import { vi, type Mock } from 'vitest'
import { provideAhead } from '../beans/provide.js'
import { MISS } from '../inversify/common/binding.js'
import type { Layer } from '../state/layer.js'
import { currentScope, layerIn } from '../state/scope.js'
import type { Slot } from '../state/slot.js'
import { interceptMethods, isMethod, type AnyMethod } from '../support/methods.js'
import { cannotDouble } from './refusal.js'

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
    const ahead = slot.binding.isKept ? provideAhead(slot, layer) : MISS
    const bean = await (ahead === MISS ? lookUp() : ahead)
    if (typeof bean !== 'object' || bean === null)
      throw cannotDouble('spy on', slot, 'it is not an object')
    if (!Object.isExtensible(bean)) throw cannotDouble('spy on', slot, 'it is frozen or sealed')
    if (layer.closing) return

    const watched = new WeakSet<object>()
    const watch = (value: unknown): void => {
      if (typeof value !== 'object' || value === null) return
      this.#bean = value
      if (watched.has(value)) return
      watched.add(value)
      const stop = interceptMethods(value, (method, self, args, key) => {
        const isOurs = !this.#recorded && layerIn(currentScope(), slot.context)?.isWithin(layer)
        this.#recorded = false
        if (!isOurs) return method.apply(self, args)
        this.#through = method
        try {
          return this.#mockOf(key).apply(self, args) as unknown
        } finally {
          this.#through = undefined
        }
      })
      layer.onEnd(stop)
    }
    slot.watch(layer, watch)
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
