import { MAX_BUILD_DEPTH } from '../beans/provide.js'
import type { Definition } from '../definition/definition.js'
import { NEEDS_ASKER } from '../inversify/common/binding.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isThenable } from '../support/values.js'

/** Builds one slot's bean. A trial gives up if what the bean needs depends on who asks for it. */
type BuildSlot = (slot: Slot, trial: boolean) => unknown

/** Builds the singletons of a starting context, but for those that its definition leaves lazy. */
export async function buildEagerly(
  { lazy }: Definition,
  slots: readonly Slot[],
  build: BuildSlot,
): Promise<void> {
  const isLazy = typeof lazy === 'function' ? lazy : () => lazy
  // What a bean is built from may depend on who asks for it. Such a bean waits for its dependants.
  const waiting: Slot[] = []
  for (const slot of slots) {
    if (!slot.binding.isKept || isLazy(slot.binding.id)) continue
    try {
      const built = build(slot, true)
      if (isThenable(built)) await built
    } catch (error) {
      if (error === NEEDS_ASKER) waiting.push(slot)
      else await buildFromFarEnd(slot, error, build)
    }
  }
  for (const slot of waiting) {
    if (!slot.binding.constrained) await build(slot, false)
  }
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
    if (slot === first || (isKept && !constrained)) await build(slot, false)
  }
}
