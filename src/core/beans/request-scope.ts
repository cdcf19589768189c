import { withAll } from '../../support/collections.js'
import type { Bean } from '../state/bean.js'
import { layerOn, type Layer } from '../state/layer.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'

// Inversify hands a request-scoped bean to its second requester from a cache of its own, which the
// harness never sees. That requester still holds the bean, and all that the bean was built from.

/** For each request-scoped slot, the singleton for which its latest bean was built, if it was for one. */
const producers = new WeakMap<Slot, WeakRef<Bean> | undefined>()
let isInUse = false

export function noteRequestBean(slot: Slot, builtFor: Bean | undefined): void {
  isInUse = true
  producers.set(slot, builtFor && new WeakRef(builtFor))
}

/** Completes what a singleton holds, at the end of its build. */
export function holdRequestBeans(bean: Bean, layer: Layer | undefined): void {
  if (!isInUse) return
  const hold = (slot: Slot): void => store.hold(bean, slot, layerFor(slot, layer))
  const reused = slotsBelow(bean.slot).filter(
    (slot) => producers.has(slot) && !bean.holds.has(slot),
  )
  for (const request of reused) {
    const slots = [request, ...slotsBelow(request)]
    slots.forEach(hold)
    // What a dynamic value has looked up is known only to the singleton that it was built for.
    if (
      slots.every(({ binding }) => binding.isKept || binding.type || binding.lifetime === 'alias')
    )
      continue
    const producer = producers.get(request)?.deref()
    if (producer) [...producer.holds].filter((slot) => slot !== bean.slot).forEach(hold)
    else store.hold(bean, request, layerOn(request.context, layer))
  }
}

/** What a slot declares that it needs, directly or by way of beans that are not kept. */
function slotsBelow(top: Slot): Slot[] {
  return [
    ...withAll(slotsWantedBy(top), (slot) => (slot.binding.isKept ? [] : slotsWantedBy(slot))),
  ]
}

function layerFor(slot: Slot, layer: Layer | undefined): Layer | undefined {
  return slot.boundIn ?? layer?.nearest((outer) => !!store.viewOf(outer)?.has(slot))
}
