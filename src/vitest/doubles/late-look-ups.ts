import { placesIn, type Place } from '../../comparison/places.js'
import { resetSlots } from '../../core/layers/reset.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer } from '../../core/state/layer.js'
import { store } from '../../core/state/store.js'
import { getOrCreate } from '../../support/maps.js'
import { isObject } from '../../support/values.js'
import { isWithinReach } from './holders.js'

// After `this.mailer ??= ContextHolder.get(Mailer)`, a shared bean has one test's mock, and is no dependant of it.

/** So many objects of each bean are read. What it keeps in this way is in a field, a small map or a closure. */
const MAX_READ = 30

let isTestAsking = false

/** Makes a look-up for the test itself, which no bean can keep. */
export function askForTest<T>(lookUp: () => T): T {
  const outer = isTestAsking
  isTestAsking = true
  try {
    return lookUp()
  } finally {
    isTestAsking = outer
  }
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
    if (isTestAsking || value === undefined || value === null) return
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
    const kept = places.filter((place) => this.#values.has(place.value) && isNew(place))
    const isOnBean = ({ root, holder, value, isField }: Place<Bean>): boolean =>
      isObject(value) || holder === root.value || !isField
    return [...new Set(kept.filter(isOnBean).map(({ root }) => root))]
  }

  #places(): Place<Bean>[] {
    const layer = this.#layer
    const beans = layer.context.lineage
      .flatMap((context) => [...store.beansOf(context)])
      .filter((bean) => bean.layer !== layer && !bean.isOverride && isWithinReach(bean, layer))
    return placesIn(
      beans.map((bean) => [bean.value, bean] as const),
      MAX_READ,
    )
  }
}

/** Builds these beans again, once the layer has ended. Only a new start makes a new constant. */
export async function renewKeepers(keepers: readonly Bean[], layer: Layer): Promise<void> {
  const slots = keepers.map(({ slot }) => slot)
  for (const { binding, context, name } of slots)
    if (binding.lifetime === 'constant')
      context.markDirty(`because ${name} had kept a bean of ${layer.label}`)
  if (slots.length > 0 && layer.context.isFit) await resetSlots(layer.context, slots)
}
