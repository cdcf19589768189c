import type { Newable } from '../../inversify/common/id.js'
import { isObject, ownValue } from '../../support/values.js'
import { Bean } from '../state/bean.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { keep } from './building.js'

/** Takes in a singleton that its container had built before it was intercepted. */
export function adoptPrebuilt(slot: Slot): void {
  const { prebuilt } = slot.binding
  slot.binding.prebuilt = undefined
  if (!prebuilt || !slot.binding.isKept) return
  const bean = new Bean(slot, undefined)
  // Nobody watched it being built, so all that is known is what it declares.
  const queue = [slot]
  for (const next of queue) {
    for (const held of slotsWantedBy(next)) {
      if (bean.holds.has(held)) continue
      store.hold(bean, held, undefined)
      if (held.binding.isKept) adoptPrebuilt(held)
      else queue.push(held)
    }
  }
  // A bean that holds the real Mailer is built again if the definition lists Mailer in `mocks`.
  const isUnusable = (held: Slot): boolean => {
    const found = store.find(held, undefined)
    return found ? found.isOverride : dropped.has(held)
  }
  if ([...bean.holds].some(isUnusable)) return void dropped.add(slot)
  recordTransientsIn(prebuilt.bean, queue.slice(1))
  bean.seenFrom(undefined)
  keep(bean, prebuilt.bean)
}

const dropped = new WeakSet<Slot>()

/** Finds the instances of these transient classes among an object's fields, so that doubles can reach them. */
function recordTransientsIn(holder: unknown, slots: readonly Slot[]): void {
  const found = new Set(slots.length > 0 && isObject(holder) ? [holder] : [])
  for (const object of found) {
    const fields = Object.getOwnPropertyNames(object).flatMap((key) => ownValue(object, key))
    for (const field of fields.filter(isObject)) {
      const slot = slots.find(
        ({ binding }) =>
          binding.type && Object.getPrototypeOf(field) === (binding.type as Newable).prototype,
      )
      slot?.recordTransient(field)
      if (slot) found.add(field)
    }
  }
}
