import { withAll } from '../../support/collections.js'
import { isEnrolled } from '../beans/hooks.js'
import type { Bean } from '../state/bean.js'
import type { BeansMark } from '../state/containers.js'
import { liveLayers, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'

/** Notes which beans a context has, as the caller's layer sees them. */
export function markBeans(context: RunningContext, layer: Layer | undefined): BeansMark {
  if (layer) hideBuiltAhead(context, layer)
  // What is built from now on is to go at the restore, so no other test may come to share it.
  layer?.claim((binding, owner) => owner === context && !binding.site.isGuest)
  return { context, layer, count: store.count, view: new Map(layer && store.viewOf(layer)) }
}

/**
 * Hides the singletons that a plain container would not have yet, since this file has not asked for them. One that has a
 * socket counts as started before the snapshot, and so does all that it holds.
 */
function hideBuiltAhead(context: RunningContext, layer: Layer): void {
  const beans = context.withDescendants().flatMap((each) => [...store.beansOf(each)])
  const withAllHeld = (test: (bean: Bean) => boolean): Set<Slot> =>
    withAll(
      beans.filter(test).map(({ slot }) => slot),
      (slot) => store.find(slot, layer)?.holds,
    )
  const started = withAllHeld(
    ({ wasSeenInFile, background }) =>
      wasSeenInFile || background.some(({ kind }) => kind === 'server' || kind === 'connection'),
  )
  const ahead = beans.filter(
    (bean) =>
      !bean.layer &&
      !bean.isOverride &&
      bean.slot.context === context &&
      bean.slot.binding.lifetime === 'singleton' &&
      store.find(bean.slot, layer) === bean &&
      !started.has(bean.slot),
  )
  // A synchronous look-up could not build these again, so they are replaced afterwards, if they have changed.
  const slow = withAllHeld((bean) => bean.isAsync || isEnrolled(bean))
  layer.guard?.mustNotChange(ahead.flatMap(({ slot }) => (slow.has(slot) ? slot.binding : [])))
  store.hide(
    layer,
    ahead.flatMap(({ slot }) => (slow.has(slot) ? [] : slot)),
  )
}

/**
 * Has a context show the beans that it had at a mark, as `restore` does in a plain container. Like
 * that it destroys nothing: beans that were built since are destroyed with their layer or context.
 */
export function rewindBeans(mark: BeansMark, restoring: Layer | undefined): void {
  const { context, layer } = mark
  const isOwn = (slot: Slot): boolean => slot.context === context && slot.isDeclared
  const homes = layer ? [...liveLayers].filter((each) => each.isWithin(layer)) : [context]
  for (const bean of homes.flatMap((home) => [...store.beansOf(home)])) {
    if (isOwn(bean.slot) && bean.order > mark.count) store.setAside(bean, bean.layer)
  }
  if (!layer || layer !== restoring) return

  // Overrides last for the test whatever it restores, and their dependants stay displaced.
  const view = new Map(store.viewOf(layer))
  const overridden: Slot[] = []
  for (const [slot, bean] of view) {
    const earlier = mark.view.get(slot)
    const had = earlier === undefined ? store.find(slot, layer.parent) : earlier
    if (bean?.isOverride) overridden.push(slot)
    // The beans of other containers are not restored, but neither would a change have displaced them.
    else if (!isOwn(slot) && (!had || had.order > mark.count)) continue
    else if (earlier === undefined) view.delete(slot)
    else view.set(slot, earlier)
  }
  const dropped = [...view].flatMap(([slot, bean]) => (bean && bean.state !== 'built' ? slot : []))
  store.revert(layer, view)
  store.hideDependants(layer, [
    ...dropped,
    ...overridden.filter((slot) => view.get(slot) !== mark.view.get(slot)),
  ])
}
