import { dataOf, isMethod, isRouted, isWrapper, routeForGood } from '../../support/methods.js'
import { isObject, ownValue } from '../../support/values.js'
import type { Layer } from '../state/layer.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'

// What a double can reach of a slot's real beans, and what it cannot.

/** A name that no bean has a method for, unless it has one for every name. */
const PROBE = 'contextHarnessProbe'

/** The real objects of a slot that something may call on a layer's behalf, displaced ones too. */
export function realObjectsOf(slot: Slot, layer: Layer): unknown[] {
  const values = new Set<unknown>(slot.transients)
  for (let outer: Layer | undefined = layer; ; outer = outer.parent) {
    const bean = store.find(slot, outer)
    if (bean && !bean.isOverride) values.add(bean.value)
    if (!outer) return [...values]
  }
}

/** Why calls on an object cannot all be intercepted, if they cannot. */
export function obstacleToDouble(value: unknown): string | undefined {
  if (typeof value === 'function') return 'it is a bare function'
  if (!isObject(value)) return 'it is not an object'
  if (!Object.isExtensible(value)) return 'it is frozen or sealed'
  return makesMethodsOnDemand(value)
    ? 'it makes its methods on demand, so they cannot be replaced'
    : undefined
}

export function makesMethodsOnDemand(value: object): boolean {
  try {
    return typeof Reflect.get(value, PROBE) === 'function'
  } catch {
    return false
  }
}

/**
 * Routes the fields in which dependants keep an object's methods, where the build did not foresee
 * that. Returns the name of one that cannot be told from another bean's, or cannot be replaced.
 */
export function routeKeptMethods(value: object, slot: Slot): string | undefined {
  for (const { value: dependant, slot: place, holds } of store.dependantsOf(slot)) {
    if (typeof dependant !== 'object' || dependant === null || dependant === value) continue
    for (const field of Object.getOwnPropertyNames(dependant)) {
      const kept = ownValue(dependant, field)
      if (!isMethod(kept) || isWrapper(kept)) continue
      const key = kept.name.replace(/^bound /, '')
      const method = dataOf(value, key)
      const isBound = key !== kept.name && isMethod(method) && !isRouted(method, value)
      // A dependant more often binds a method of its own.
      const hasOwn = isMethod(dataOf(Object.getPrototypeOf(dependant) ?? {}, key))
      if (method !== kept && (!isBound || hasOwn)) continue
      const others = [...holds].flatMap((held) =>
        held === slot ? [] : [store.find(held, undefined)?.value],
      )
      const isAmbiguous =
        isBound && others.some((other) => isObject(other) && isMethod(dataOf(other, key)))
      if (isAmbiguous || !routeForGood(dependant, field, value, key))
        return `${place.name}.${field}`
    }
  }
  return undefined
}
