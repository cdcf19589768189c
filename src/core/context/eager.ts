import type { Binding } from '../../inversify/common/binding.js'
import { isThenable, orNothing } from '../../support/values.js'
import { MAX_BUILD_DEPTH } from '../beans/building.js'
import { bindingsWanting } from '../beans/requesters.js'
import type { Definition } from '../definition/definition.js'
import { slotOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import type { BrokenBeans } from './broken-beans.js'

/** Builds one slot's bean, unless that has to wait for a real requester. */
type BuildSlot = (slot: Slot) => unknown

/** Builds the singletons of a starting context that some look-up could get, but for lazy ones. */
export async function buildEagerly(
  { lazy }: Definition,
  slots: readonly Slot[],
  build: BuildSlot,
  broken: BrokenBeans,
): Promise<void> {
  const isLazy = typeof lazy === 'function' ? lazy : () => lazy
  for (const slot of slots) {
    const { binding } = slot
    // A factory looks beans up in the container that first asks for it.
    if (!binding.isKept || binding.isFactory || isLazy(binding.id)) continue
    if (store.find(slot, undefined) || !canBeChosen(slot)) continue
    if (broken.excuses(slot)) continue
    try {
      const built = build(slot)
      if (isThenable(built)) await built
    } catch (error) {
      if (slot.context.closing) throw error
      await buildFromFarEnd(slot, error, build).catch((cause: unknown) => broken.add(slot, cause))
    }
  }
  if (broken.diagnoses.length > 0) throw broken.diagnoses[0]?.cause
}

/** Whether its condition is known to hold for some look-up, or for something that needs it. */
function canBeChosen(slot: Slot): boolean {
  const { binding, context } = slot
  if (binding.wasChosen || matchesQuietly(binding) || binding.isNamed) return true
  const above = new Set(bindingsWanting(slot))
  for (const dependant of above) {
    if (dependant.isNamed || matchesQuietly(dependant)) context.driver.rehearse(dependant)
    if (binding.wasChosen) return true
    for (const next of bindingsWanting(slotOf(dependant))) above.add(next)
  }
  return false
}

/** A condition may take for granted that there is a parent request. */
function matchesQuietly(binding: Binding): boolean {
  return orNothing(() => binding.matches(undefined)) ?? false
}

/** A long chain overflows the stack, or looks like a circle to Inversify. Rethrows for any other. */
async function buildFromFarEnd(first: Slot, error: unknown, build: BuildSlot): Promise<void> {
  const depths = new Map([[first, 1]])
  let deepest = 1
  for (const [slot, depth] of depths) {
    deepest = depth
    for (const next of slotsWantedBy(slot)) {
      if (!store.find(next, undefined) && !depths.has(next)) depths.set(next, depth + 1)
    }
  }
  if (deepest <= MAX_BUILD_DEPTH) throw error
  for (const slot of [...depths.keys()].reverse()) {
    const { isKept, constrained } = slot.binding
    if (slot === first || (isKept && !constrained)) await build(slot)
  }
}
