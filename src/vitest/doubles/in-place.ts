import { types } from 'node:util'
import type { Mock } from 'vitest'
import { tieToLayer } from '../../core/beans/building.js'
import { provideAhead } from '../../core/beans/provide.js'
import { routeKeptMethods } from '../../core/layers/kept-methods.js'
import { makesMethodsOnDemand, obstacleToDouble, realObjectsOf } from '../../core/layers/reach.js'
import type { Layer } from '../../core/state/layer.js'
import { currentScope, isInside, layerIn } from '../../core/state/scope.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { MISS } from '../../inversify/common/binding.js'
import type { Id } from '../../inversify/common/id.js'
import type { ContextError } from '../../support/errors.js'
import { noticeOnce } from '../../support/errors.js'
import { getOrCreate } from '../../support/maps.js'
import { interceptMethods, isMethod, isPrinting, isRouted } from '../../support/methods.js'
import type { AnyMethod } from '../../support/methods.js'
import { isObject } from '../../support/values.js'
import type { MockFunctions } from './functions.js'
import { isMock } from './mock.js'
import { cannotDouble } from './refusal.js'

const USE_MOCK = 'Use app.mock, which puts another object in its place.'
const USE_DEEP_MOCK =
  'Use app.override with a deep mock, or with an object that has the parts which the test needs.'

/**
 * A spy or a stub: mock functions in the way of one layer's calls on a slot's real bean, and on each
 * bean that takes its place. A spy's call the real method, and a stub's do not.
 */
export class InPlaceDouble {
  /** The real bean, with a `vi.fn()` for each method. */
  readonly facade: object
  readonly #kind: 'spy' | 'stub'
  readonly #functions: MockFunctions
  readonly #mocks = new Map<PropertyKey, Mock>()
  readonly #holders: Slot[] = []
  #bean: object = {}
  #slot: Slot | undefined
  /** The real method, while a call from the application is passing through its mock. */
  #through: AnyMethod | undefined
  /** Set while a call on the facade goes on to the bean, since it is recorded already. */
  #recorded = false

  constructor(kind: 'spy' | 'stub', functions: MockFunctions) {
    this.#kind = kind
    this.#functions = functions
    this.facade = new Proxy(
      {},
      {
        get: (_, key) => this.#read(key),
        set: (_, key, value) => Reflect.set(this.#bean, key, value),
        has: (_, key) => key in this.#bean,
        getPrototypeOf: () => Reflect.getPrototypeOf(this.#bean),
      },
    )
  }

  /** Resolves to an object that must take the bean's place, if nothing can be put on the bean itself. */
  async attach(
    layer: Layer,
    slot: Slot,
    id: Id,
    lookUp: () => Promise<unknown>,
  ): Promise<object | undefined> {
    const ahead = provideAhead(slot, layer)
    const bean = await (ahead === MISS ? lookUp() : ahead)
    if (canOnlyBeFronted(bean) && isUnheld(layer, slot, id)) return this.#front(bean)
    const others = realObjectsOf(slot, layer).filter(
      (other) => other !== bean && !obstacleToDouble(other),
    )
    const obstacle = isMock(bean) ? undefined : obstacleToDouble(bean)
    if (obstacle) throw this.#refusal(slot, obstacle, isObject(bean) ? USE_MOCK : undefined)
    const part = Reflect.ownKeys(bean as object).find((key) => isPartOnDemand(bean as object, key))
    // Its parts would go on running, on top of inner methods that answer nothing.
    if (part && this.#kind === 'stub') throw this.#refusal(slot, unseenPart(part), USE_DEEP_MOCK)
    for (const real of [...others, bean] as object[]) {
      const { gap, hidden } = routeKeptMethods(real, slot, layer)
      for (const [dependant, key] of hidden) this.#noteHolder(slot, dependant.slot, key)
      if (gap)
        throw this.#refusal(
          slot,
          `${gap} keeps a method that may be this bean's, so its calls would go unseen`,
          USE_MOCK,
        )
    }
    if (layer.closing) return undefined

    this.#slot = slot
    const watched = new WeakSet<object>()
    const watch = (value: unknown): void => {
      if (typeof value !== 'object' || value === null) return
      this.#bean = value
      if (watched.has(value) || isMock(value)) return
      watched.add(value)
      layer.onDoubleEnd(interceptMethods(value, (...call) => this.#intercept(layer, slot, ...call)))
    }
    slot.watch(layer, watch)
    for (const value of [...others, bean]) watch(value)
    return undefined
  }

  /** The dependants that must be built again, so that the method which each takes is the double's. */
  takeHolders(): Slot[] {
    return [...new Set(this.#holders.splice(0))]
  }

  #noteHolder(slot: Slot, holder: Slot, key: string): void {
    this.#holders.push(holder)
    noticeOnce(
      holder,
      `${holder.name} may keep ${slot.name}.${key} apart from its bean, so a test with a ${this.#kind} gets a ${holder.name} of its own.`,
      `Calls through the shared ${holder.name} still reach the real method. Bind the method, or call it on the bean.`,
    )
  }

  #front(bean: object): object {
    this.#bean = bean
    return new Proxy(
      {},
      {
        get: (_, key) => (key === 'then' || isPrinting(key) ? undefined : this.#read(key)),
        set: (_, key, value) => Reflect.set(bean, key, value),
      },
    )
  }

  #read(key: PropertyKey): unknown {
    const bean = this.#bean
    const value: unknown = Reflect.get(bean, key)
    if (this.#slot && isPartOnDemand(bean, key))
      throw this.#refusal(this.#slot, unseenPart(key), USE_DEEP_MOCK)
    if (!isMethod(value) || key in Object.prototype || isMock(bean)) return value
    // A test's own `vi.spyOn` may lie on top of the way in.
    const isSeen = isRouted(value, bean) || 'mock' in value || this.#mocks.has(key)
    if (isSeen || !this.#slot || !this.#slot.isWatched) return this.#mockOf(key)
    throw this.#refusal(
      this.#slot,
      `its method ${String(key)} is made on demand, is fixed, or was added since, so its calls would go unseen`,
    )
  }

  #intercept(
    layer: Layer,
    slot: Slot,
    method: AnyMethod,
    self: unknown,
    args: unknown[],
    key: PropertyKey,
  ): unknown {
    const scope = currentScope()
    const isOurs = !this.#recorded && layerIn(scope, slot.context)?.isWithin(layer)
    this.#recorded = false
    if (!isOurs) return method.apply(self, args)
    if (this.#kind === 'stub') {
      // The bean itself is real, and must still start, pause and close.
      const isLifecycle =
        (scope?.pinned && isInside(scope, slot)) ||
        key === 'setApplicationContext' ||
        key === 'aroundTest'
      if (isLifecycle || isPrinting(key)) return method.apply(self, args)
      tieToLayer(slot, layer)
    }
    this.#through = method
    try {
      return this.#mockOf(key).apply(self, args) as unknown
    } finally {
      this.#through = undefined
    }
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
    const implementation = function (this: unknown, ...args: unknown[]): unknown {
      return callReal(this, args)
    }
    return getOrCreate(this.#mocks, key, () =>
      this.#functions.create(String(key), this.#kind === 'spy' ? implementation : undefined),
    )
  }

  #refusal(slot: Slot, why: string, advice?: string): ContextError {
    return cannotDouble(this.#kind === 'spy' ? 'spy on' : 'stub', slot, why, advice)
  }
}

/** Whether a proxy lists an object that it does not hold, as a Prisma client lists its models. */
function isPartOnDemand(bean: object, key: PropertyKey): boolean {
  if (!types.isProxy(bean) || /^[_$]/.test(String(key))) return false
  const listed = Reflect.getOwnPropertyDescriptor(bean, key)
  if (!listed || listed.get || listed.value !== undefined) return false
  const value: unknown = Reflect.get(bean, key)
  return typeof value === 'object' && value !== null
}

const unseenPart = (key: PropertyKey): string =>
  `it makes its part ${String(key)} on demand, so the calls on that would go unseen`

function canOnlyBeFronted(bean: unknown): bean is object {
  return typeof bean === 'object' && bean !== null && !isMock(bean) && makesMethodsOnDemand(bean)
}

/** Whether every caller has yet to look it up, and so will get whatever takes its place. */
function isUnheld(layer: Layer, slot: Slot, id: Id): boolean {
  const isLookedUp = layer.lookedUp().some((each) => each === id || each === slot.binding.id)
  return slot.binding.isKept && !isLookedUp && [...store.dependantsOf(slot)].length === 0
}
