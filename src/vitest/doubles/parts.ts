import { EventEmitter } from 'node:events'
import { types } from 'node:util'
import { whyNoState } from '../../comparison/no-state.js'
import { placesIn } from '../../comparison/places.js'
import { originsOf } from '../../core/beans/origins.js'
import type { Layer } from '../../core/state/layer.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { exportedObjects } from '../../internals/worker/exports.js'
import { doubles } from '../../support/handles.js'
import { isBuiltIn, isMethod, propertiesOf, unwrapped } from '../../support/methods.js'
import { uncovered } from '../../support/patches.js'
import { reachableFrom } from '../../support/reachable.js'
import { isObject, ownerOf, ownValue } from '../../support/values.js'
import { canHaveDouble } from './reach.js'

// A client often groups its methods, as in `payments.charges.create()`. Such an object is a part of its bean.

/** The keys that lead from a bean to a part or a method. */
export type Path = readonly PropertyKey[]

export interface Part {
  readonly object: object
  readonly path: Path
  /** The object that has it in an ordinary field, if one has. */
  readonly owner?: object | undefined
}

const MAX_DEPTH = 6
const MAX_SEARCHED = 5000

/** A name with a leading underscore is the bean's own business, and one such as `42` is data. */
export const isPublic = (key: PropertyKey): key is string =>
  typeof key === 'string' && /^[a-z$][\w$]*$/i.test(key)

/** Whether a call of a part's method could do real work. Node's emitters and the language's collections cannot. */
export const isWork = (method: unknown, key: PropertyKey): boolean =>
  isMethod(method) &&
  isPublic(key) &&
  !(key in Object.prototype) &&
  unwrapped(method) !== ownValue(EventEmitter.prototype, key) &&
  (types.isProxy(method) || !isBuiltIn(method))

/** Whether an object is of a kind that a bean can own. */
export function mayBePart(value: unknown, slot: Slot): value is object {
  if (!isObject(value) || originsOf(value).length > 0 || doubles.has(value)) return false
  if (typeof value === 'function') return isMethod(value) && !('mock' in value)
  if (!canHaveDouble(value, slot)) return false
  if (types.isProxy(value)) return true
  const type = ownValue(ownerOf(value, 'constructor'), 'constructor')
  const isGlobal = typeof type === 'function' && Reflect.get(globalThis, type.name) === type
  return (type === Object || !isGlobal) && !whyNoState(value) && !ArrayBuffer.isView(value)
}

/** The public getters of an object, which may make a part at its first use. */
export const gettersOf = (object: object): string[] =>
  [...propertiesOf(object)].flatMap(([key, property]) =>
    isPublic(key) && 'get' in property ? key : [],
  )

const hasWork = (object: object): boolean =>
  types.isProxy(object) ||
  [...propertiesOf(object)].some(([key, { value }]) => isWork(value, key)) ||
  (typeof object !== 'function' && gettersOf(object).length > 0)

/** Finds the parts of one real bean. It runs no getter. */
export class Parts {
  readonly #bean: object
  readonly #slot: Slot
  readonly #layer: Layer
  readonly #seen = new Set<unknown>()
  #ofOthers: ReadonlySet<object>[] | undefined

  constructor(bean: object, slot: Slot, layer: Layer) {
    this.#bean = bean
    this.#slot = slot
    this.#layer = layer
  }

  /** The parts that an object leads to, each after its owner. */
  below(owner: object, path: Path): Part[] {
    if (types.isProxy(owner) || path.length >= MAX_DEPTH) return []
    const fields = Object.keys(owner)
      .filter(isPublic)
      .map((key) => ({ object: unwrapped(uncovered(owner, key)?.value), key, owner }))
    return [...fields, ...behindGetters(owner)]
      .filter(({ object }) => this.#isNew(object))
      .flatMap((field) =>
        this.#from({ ...field, object: field.object as object, path: [...path, field.key] }),
      )
  }

  /** The parts that a getter has just shown. */
  found(value: unknown, path: Path): Part[] {
    return this.#isNew(value) ? this.#from({ object: value as object, path }) : []
  }

  #isNew(value: unknown): boolean {
    if (this.#seen.has(value) || this.#seen.size > MAX_SEARCHED) return false
    return mayBePart(value, this.#slot) && Boolean(this.#seen.add(value))
  }

  #from(part: Part): Part[] {
    const below = this.below(part.object, part.path)
    return (below.length > 0 || hasWork(part.object)) && this.#isOwned(part.object)
      ? [part, ...below]
      : []
  }

  /** A bean does not own what it has got from another bean, such as a pool, or from a module, such as a logger. */
  #isOwned(object: object): boolean {
    this.#ofOthers ??= [exportedObjects(), this.#ofHeldBeans()]
    return !this.#ofOthers.some((objects) => objects.has(object))
  }

  #ofHeldBeans(): Set<object> {
    const slot = this.#slot
    const bean = originsOf(this.#bean).find((origin) => origin.slot === slot)?.bean
    const held = [...(bean?.holds ?? [])].map((each) => store.find(each, this.#layer)?.value)
    return reachableFrom(
      held,
      MAX_SEARCHED,
      (each) => each === this.#bean || !canHaveDouble(each, slot),
    )
  }
}

/** A dependant may have called a getter already, and so have what that keeps in `#name` or `_name`. */
function behindGetters(owner: object): { object: unknown; key: string }[] {
  const getters = gettersOf(owner)
  return (getters.length > 0 ? placesIn([[owner, owner]], 1) : []).flatMap(({ key, value }) => {
    const name = /^[#_](.+)/.exec(String(key))?.[1]
    return name && getters.includes(name) ? { object: value, key: name } : []
  })
}
