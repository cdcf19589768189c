import { Bean } from '../state/bean.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { keep } from './provide.js'

/** Takes in a singleton that a container had built before its context started. */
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
  keep(bean, prebuilt.bean)
}
