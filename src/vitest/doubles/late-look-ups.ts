import { placesIn, type Place } from '../../comparison/places.js'
import { behindBound } from '../../comparison/wrappers.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer } from '../../core/state/layer.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { getOrCreate } from '../../support/collections.js'
import { isObject } from '../../support/values.js'
import { isWithinReach } from './holders.js'

// After `this.mailer ??= ContextHolder.get(Mailer)`, a shared bean has one test's mock, and is no dependant of it.

/** So many objects of each bean are read. What it keeps in this way is in a field, a small map or a closure. */
const MAX_READ = 30

function placesInBeans(layer: Layer, accepts: (bean: Bean) => boolean): Place<Bean>[] {
  const beans = layer.context.lineage
    .flatMap((context) => [...store.beansOf(context)])
    .filter((bean) => !bean.isOverride && isWithinReach(bean, layer) && accepts(bean))
  return placesIn(
    beans.map((bean) => [bean.value, bean] as const),
    MAX_READ,
  )
}

/** Makes dependants of the beans that have kept a real function or a bound method in this way, since no patch reaches those. */
export function adoptLateHolders(slot: Slot, layer: Layer): void {
  const real = store.find(slot, layer)
  if (!real?.wasLookedUpLate || real.isOverride || !isObject(real.value)) return
  const places = placesInBeans(layer, (bean) => bean !== real && !real.holds.has(bean.slot))
  for (const { root, value } of places)
    if (
      typeof value === 'function' &&
      (value === real.value || behindBound(value).self === real.value)
    )
      store.hold(root, slot, undefined)
}

/** The values of one layer that were handed out after any build, and the beans that have kept them. */
export class LateLookUps {
  readonly #layer: Layer
  readonly #values = new Set<unknown>()
  /** What each object had under each key, before the first such look-up. */
  #before: Map<object, Map<unknown, unknown[]>> | undefined

  constructor(layer: Layer) {
    this.#layer = layer
  }

  note(value: unknown): void {
    if (value === undefined || value === null) return
    this.#values.add(value)
    if (this.#before) return
    const before = (this.#before = new Map<object, Map<unknown, unknown[]>>())
    for (const place of this.#places()) {
      const byKey = getOrCreate(before, place.holder, () => new Map<unknown, unknown[]>())
      getOrCreate(byKey, place.key, () => []).push(place.value)
    }
  }

  /** The beans that outlast the layer, and have come to hold one of its values. */
  keepers(): Bean[] {
    const isNew = ({ holder, key, value }: Place<Bean>): boolean => {
      const known = this.#before?.get(holder)
      const earlier = known?.get(key) ?? []
      if (isObject(value)) return !earlier.includes(value)
      // A number may be the same by chance, so it counts only in a named field of the bean's that was empty.
      const isNamed = typeof key === 'string' && !Array.isArray(holder)
      return isNamed && earlier.every((each) => each === undefined || each === null)
    }
    const places = this.#before ? this.#places() : []
    const kept = places.filter((place) => isNew(place) && this.#isOfLayer(place.value))
    const isOnBean = ({ root, holder, value, isField }: Place<Bean>): boolean =>
      isObject(value) || holder === root.value || !isField
    return [...new Set(kept.filter(isOnBean).map(({ root }) => root))]
  }

  #isOfLayer(value: unknown): boolean {
    return (
      this.#values.has(value) ||
      (typeof value === 'function' && this.#values.has(behindBound(value).self))
    )
  }

  #places(): Place<Bean>[] {
    return placesInBeans(this.#layer, (bean) => bean.layer !== this.#layer)
  }
}
