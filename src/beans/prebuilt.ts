import { Bean } from '../state/bean.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { keep } from './building.js'

/** Takes in a singleton that its container had built before it was tapped. */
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
  bean.seenFrom(undefined)
  keep(bean, prebuilt.bean)
}
