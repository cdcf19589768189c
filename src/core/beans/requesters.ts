import type { Binding } from '../../inversify/common/binding.js'
import type { Newable } from '../../inversify/common/id.js'
import { withAll } from '../../support/collections.js'
import type { Layer } from '../state/layer.js'
import { slotOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { hasHooks } from './hooks.js'

// If `Logger` is bound with `whenAnyAncestorIs(Billing)`, the logger that a singleton gets depends on
// who asks for that singleton first. In production that is never the harness, so it must not be here.

/** The bindings that declare a need for a slot's id, in any context that can see it. */
export function bindingsWanting({ context, binding }: Slot): Binding[] {
  return context
    .withDescendants()
    .flatMap((each) => (each.hasContainer ? each.driver.wanting(binding.id) : []))
}

/** Whether two requesters could get beans that are built from different things, as far as plans have shown. */
export function variesWithRequester(slot: Slot): boolean {
  return (
    slot.binding.variesWithRequester ||
    (!slot.binding.site.ancestry.isEmpty && isReadThroughAlias(slot, new Set()))
  )
}

/** In Inversify 7, what an alias stands for has the alias's request, with its id and its ancestors. */
function isReadThroughAlias(slot: Slot, seen: Set<Slot>): boolean {
  if (seen.has(slot)) return false
  const aliases = bindingsWanting(slot).filter(({ lifetime }) => lifetime === 'alias')
  return aliases.some(
    (alias) =>
      slot.binding.wasRead('id') ||
      alias.wasRead('id') ||
      alias.needsRequester ||
      isReadThroughAlias(slotOf(alias), seen.add(slot)),
  )
}

/** Whether a slot's bean, which has just been planned, must be left for whoever really asks first. */
export function mustWaitForRequester(slot: Slot, layer: Layer | undefined): boolean {
  const { binding } = slot
  const isOpen =
    binding.needsRequester || variesWithRequester(slot) || reachesContested(slot, layer)
  // A class with hooks that nobody needs would never be asked for, so the context is its requester.
  return (
    isOpen &&
    !(
      hasHooks((binding.type as Newable | undefined)?.prototype) &&
      bindingsWanting(slot).length === 0
    )
  )
}

/** Whether building `root` would settle a singleton that varies, and that others could ask for first. */
function reachesContested(root: Slot, layer: Layer | undefined): boolean {
  if (root.binding.site.ancestry.isEmpty) return false
  const reached = withAll([root], (slot) =>
    slotsWantedBy(slot).filter((next) => !store.find(next, layer)),
  )
  return [...reached].some(
    (slot) => slot.binding.isKept && variesWithRequester(slot) && isContested(slot, new Set()),
  )
}

/** Whether more than one way leads to a slot, from the nearest singletons above it. */
function isContested(slot: Slot, seen: Set<Slot>): boolean {
  const [only, ...others] = bindingsWanting(slot)
  if (!only || seen.has(slot)) return false
  return others.length > 0 || (!only.isKept && isContested(slotOf(only), seen.add(slot)))
}
