import type { Container } from 'inversify'
import { MISS } from '../../inversify/common/binding.js'
import { currentLookUp } from '../../inversify/common/driver.js'
import { quiet } from '../../support/values.js'
import type { Build } from '../state/build.js'
import type { Layer } from '../state/layer.js'
import { runInScope } from '../state/scope.js'
import { slotOf, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { beginBuild, contextBuildBehind, handOver, type Requester } from './building.js'
import { circleError, unlessCircle } from './circles.js'
import { mustWaitForRequester } from './requesters.js'

/**
 * Has a slot's bean built for a layer before anybody asks for it. Returns it or a promise of it,
 * or `MISS` if it has to wait for a real requester.
 */
export function provideAhead(slot: Slot, layer: Layer | undefined): unknown {
  const found = store.find(slot, layer)
  if (found) return found.value
  // An alias of Inversify 6 is a look-up, which middleware would see.
  if (!slot.isDeclared || slot.binding.target || !slot.binding.isKept) return MISS
  const { binding, context } = slot
  return runInScope({ context, layer, pinned: true }, () =>
    binding.request(undefined, () => !mustWaitForRequester(slot, layer)),
  )
}

/**
 * Answers Inversify for a singleton: with the bean that the requester sees or a promise of it, or with
 * `MISS` once its build has begun. With `through`, it is built in a look-up of its own on that container.
 */
export function provide(slot: Slot, requester: Requester, through?: Container): unknown {
  const { layer } = requester
  const found = store.find(slot, layer)
  if (found) {
    handOver(slot, found, requester)
    return found.value
  }
  slot.context.assertOpen()

  // A build under way in another layer may turn out to be shared, and must then be the only one.
  const pending = store
    .buildsOf(slot)
    .find(({ askedIn, bean }) => askedIn === layer || !bean.layer || layer?.isWithin(bean.layer))
  if (pending) return join(pending, requester, through)
  if (through) return slot.binding.request(through)
  const container = currentLookUp()?.container
  if (slot.binding.isUnplanned) return slot.binding.request(container)

  const isForeign = container !== undefined && container !== slot.context.driver.container
  // A child container that a shared singleton makes for itself is the same for every test.
  const isForGuest =
    !slot.isGuest && isForeign && (contextBuildBehind(requester)?.isForGuest ?? true)
  const bean = beginBuild(slot, requester, isForGuest)
  // So that a reset, or `perTest`, of the parent's binding reaches the child's own bean.
  if (slot !== slotOf(slot.binding)) store.hold(bean, slotOf(slot.binding), undefined)
  return MISS
}

function join(
  pending: Build,
  requester: Requester,
  through: Container | undefined,
): Promise<unknown> {
  const { slot } = pending.bean
  const waiting = requester.scope?.build
  const circle = waiting && pending.pathTo(waiting)
  if (!pending.promise) throw circleError(circle ?? [pending])
  waiting?.waitFor(pending)

  const container = through ?? currentLookUp()?.container
  const again = (): unknown => {
    const layer = requester.layer?.hasEnded ? undefined : requester.layer
    return provide(slot, { ...requester, layer }, container ?? slot.binding.site.container)
  }
  const joined = pending.promise.then(
    again,
    pending.askedIn === requester.layer ? undefined : again,
  )
  return quiet(circle ? unlessCircle(circle, joined) : joined)
}
