import { types } from 'node:util'
import type { Mock } from 'vitest'
import { tieToLayer } from '../../core/beans/building.js'
import { provideAhead } from '../../core/beans/provide.js'
import type { Layer } from '../../core/state/layer.js'
import { currentScope, isInside, layerIn } from '../../core/state/scope.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { MISS } from '../../inversify/common/binding.js'
import type { Id } from '../../inversify/common/id.js'
import type { ContextError } from '../../support/errors.js'
import { getOrCreate } from '../../support/collections.js'
import { isMethod, isPrinting, isRouted, unwrapped } from '../../support/methods.js'
import type { AnyMethod } from '../../support/methods.js'
import { isObject } from '../../support/values.js'
import { Cover, isStandIn } from './cover.js'
import type { MockFunctions } from './functions.js'
import { isMock } from './mock.js'
import { isWork, type Path } from './parts.js'
import { makesMethodsOnDemand, obstacleToDouble, realObjectsOf } from './reach.js'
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
  #cover: Cover | undefined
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
        get: (_, key) => this.#read(this.#bean, [key]),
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
    if (layer.closing) return undefined

    const cover = new Cover(slot, layer, {
      patchesParts: true,
      applies: () => this.#applies(layer, slot),
      call: (...call) => this.#intercept(layer, slot, ...call),
    })
    const watch = (value: unknown): void => {
      if (typeof value !== 'object' || value === null) return
      this.#bean = value
      if (!cover.pathOf(value) && !isMock(value)) cover.put(value, true)
    }
    for (const value of [...others, bean]) watch(value)
    const [gap] = cover.putOnHolders()
    if (gap) {
      const { name } = gap.holder.slot
      throw this.#refusal(
        slot,
        `${name} keeps ${[slot.name, ...gap.path].join('.')} in a closure or a #private field, so its calls would go unseen`,
        `Have ${name} call it on the bean, or bind it. Or use app.mock, which builds ${name} again.`,
      )
    }
    this.#slot = slot
    this.#cover = cover
    slot.watch(layer, watch)
    return undefined
  }

  #front(bean: object): object {
    this.#bean = bean
    return new Proxy(
      {},
      {
        get: (_, key) => (key === 'then' || isPrinting(key) ? undefined : this.#read(bean, [key])),
        set: (_, key, value) => Reflect.set(bean, key, value),
      },
    )
  }

  #read(owner: object, path: Path): unknown {
    const key = path.at(-1) as PropertyKey
    const value: unknown = Reflect.get(owner, key)
    const isOfBean = path.length === 1
    if (this.#slot && isOfBean && isPartOnDemand(owner, key))
      throw this.#refusal(this.#slot, unseenPart(key), USE_DEEP_MOCK)
    if (key in Object.prototype || isMock(this.#bean)) return value
    const part = this.#cover?.pathOf(unwrapped(value))
    if (!isMethod(value)) return part?.length ? this.#facadeOf(value as object, part) : value
    if (!isOfBean && !isWork(value, key)) return value.bind(owner)
    // A test's own `vi.spyOn` may lie on top of the way in.
    const isSeen = isRouted(value, owner) || isStandIn(value) || 'mock' in value
    if (!isSeen && !this.#mocks.has(nameOf(path)) && this.#slot?.isWatched) {
      throw this.#refusal(
        this.#slot,
        `its method ${String(nameOf(path))} is made on demand, is fixed, or was added since, so its calls would go unseen`,
      )
    }
    const mock = this.#mockOf(path)
    // A function may have methods of its own, as an HTTP client has `get` and `post`.
    const get = (_: unknown, inner: PropertyKey): unknown =>
      inner in mock
        ? Reflect.get(mock, inner)
        : this.#read(unwrapped(value) as object, [...path, inner])
    return part && Object.keys(value).length > 0 ? new Proxy(mock, { get }) : mock
  }

  #facadeOf(part: object, path: Path): object {
    return new Proxy(part, { get: (_, key) => this.#read(part, [...path, key]) })
  }

  /** Whether the caller is within the double's layer. A double that was refused has no slot, and is for nobody. */
  #applies(layer: Layer, slot: Slot): boolean {
    return this.#slot === slot && (layerIn(currentScope(), slot.context)?.isWithin(layer) ?? false)
  }

  #intercept(
    layer: Layer,
    slot: Slot,
    method: AnyMethod,
    self: unknown,
    args: unknown[],
    path: Path,
  ): unknown {
    const scope = currentScope()
    const key = path.at(-1) as PropertyKey
    const isOurs = !this.#recorded && this.#applies(layer, slot)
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
      return this.#mockOf(path).apply(self, args) as unknown
    } finally {
      this.#through = undefined
    }
  }

  #mockOf(path: Path): Mock {
    const callReal = (self: unknown, args: unknown[]): unknown => {
      const through = this.#through
      this.#through = undefined
      if (through) return through.apply(self, args)
      this.#recorded = true
      try {
        const owner = path
          .slice(0, -1)
          .reduce<object>((each, key) => Reflect.get(each, key) as object, this.#bean)
        return Reflect.apply(
          Reflect.get(owner, path.at(-1) as PropertyKey) as AnyMethod,
          owner,
          args,
        )
      } finally {
        this.#recorded = false
      }
    }
    const implementation = function (this: unknown, ...args: unknown[]): unknown {
      return callReal(this, args)
    }
    return getOrCreate(this.#mocks, nameOf(path), () =>
      this.#functions.create(
        String(nameOf(path)),
        this.#kind === 'spy' ? implementation : undefined,
      ),
    )
  }

  #refusal(slot: Slot, why: string, advice?: string): ContextError {
    return cannotDouble(this.#kind === 'spy' ? 'spy on' : 'stub', slot, why, advice)
  }
}

const nameOf = (path: Path): PropertyKey =>
  path.length === 1 ? (path[0] as PropertyKey) : path.map(String).join('.')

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
