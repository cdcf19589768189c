import type { Id } from '../../inversify/common/id.js'
import { getOrCreate } from '../../support/collections.js'
import { selectSlot, slotsAfterAutobind } from '../beans/look-up.js'
import { lineageOf, type Definition } from '../definition/definition.js'
import type { Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { slotOf, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isMockedFromStart } from './mocks.js'
import { pauseDisplaced } from './pausing.js'
import { constantError, rebuild } from './rebuild.js'

/** Gives a layer its own beans in these slots, and its own dependants of them. */
export async function renewPerTest(layer: Layer, slots: readonly Slot[]): Promise<void> {
  const displaced = store.hide(layer, slots)
  await pauseDisplaced(layer, displaced)
  await rebuild(displaced, layer, 'for `perTest`')
}

/** A predicate also takes the classes that bind themselves while the test runs. */
export function claimPerTest(layer: Layer, definition: Definition): void {
  for (const { perTest } of lineageOf(definition)) {
    if (typeof perTest !== 'function') continue
    layer.claim(
      ({ id, lifetime, site }) => lifetime === 'singleton' && !site.isGuest && perTest(id),
    )
  }
}

/** The slots that a definition, or one of its parents, wants new for each test. */
export function perTestSlots(definition: Definition, context: RunningContext): readonly Slot[] {
  // Weakly, since a suite may make an equal definition for each of its tests.
  const known = context.derived(perTestSlots, () => new WeakMap<Definition, Slot[]>())
  return getOrCreate(known, definition, () =>
    lineageOf(definition).flatMap(({ perTest }) =>
      typeof perTest === 'function'
        ? context.lineage.flatMap((each) => chosen(each, perTest))
        : perTest.flatMap((id) => listed(context, id)),
    ),
  )
}

function chosen(context: RunningContext, test: (id: Id) => boolean): Slot[] {
  const bindings = context.driver.allBindings()
  return bindings.filter(({ id, lifetime }) => lifetime === 'singleton' && test(id)).map(slotOf)
}

function listed(context: RunningContext, id: Id): Slot[] {
  if (slotsAfterAutobind(context, id).length === 0) selectSlot(context, 'use `perTest` for', id)
  const bindings = context.lineage.flatMap(({ driver }) => driver.bindings(id))
  return bindings.flatMap((binding) => {
    const slot = slotOf(binding)
    if (binding.target)
      return [...listed(context, binding.target), ...(binding.isKept ? [slot] : [])]
    if (binding.lifetime !== 'constant') return [slot]
    // A test's own stand-in, bound by hand, is not the definition's fault.
    if (slot.boundIn || isMockedFromStart(slot)) return []
    throw constantError('use `perTest` for', slot)
  })
}
