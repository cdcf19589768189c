import type { Id } from '../../inversify/common/id.js'
import { onRealTimers } from '../../support/real-time.js'
import { destroyBeans } from '../beans/destroy.js'
import { announce } from '../beans/hooks.js'
import { selectSlot } from '../beans/look-up.js'
import type { Bean } from '../state/bean.js'
import { liveLayers } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, layerIn } from '../state/scope.js'
import { slotsOf, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { pauseDisplaced } from './pausing.js'
import { constantError, rebuild } from './rebuild.js'

/** Destroys a bean and its dependants, shared or in a live layer, and builds them again. */
export async function reset(context: RunningContext, id: Id): Promise<void> {
  const all = slotsOf(context, id)
  await resetSlots(context, all.length > 1 ? all : [selectSlot(context, 'reset', id)])
}

export async function resetSlots(context: RunningContext, slots: readonly Slot[]): Promise<void> {
  const asking = layerIn(currentScope(), context)
  const beans = beansAndDependants(slots)
  const shared = beans.filter((bean) => !bean.layer)
  const why = `after the reset of ${slots[0]?.name}`
  try {
    try {
      await destroyBeans(beans.filter((bean) => bean.layer))
    } finally {
      // Shared beans outlast this test, and its fake clock.
      await onRealTimers(() => destroyBeans(shared).finally(() => rebuild(shared, undefined, why)))
      for (const layer of liveLayers) {
        // A new shared bean may be one that this layer has displaced.
        const renewed = shared.flatMap(({ slot }) => store.find(slot, undefined) ?? [])
        await pauseDisplaced(
          layer,
          renewed.filter((bean) => store.find(bean.slot, layer) !== bean),
        )
        await rebuild(
          beans.filter((bean) => bean.layer === layer),
          layer,
          why,
        )
      }
    }
  } catch (error) {
    slots[0]?.context.markDirty('by a reset that failed')
    throw error
  }
  announce(context, asking)
}

function beansAndDependants(slots: readonly Slot[]): Bean[] {
  const affected = new Set<Bean>()
  const addDependants = (slot: Slot, held: Bean | undefined): void => {
    for (const dependant of store.dependantsOf(slot)) {
      if (store.find(slot, dependant.layer) === held) affected.add(dependant)
    }
  }
  for (const slot of slots) {
    if (slot.binding.lifetime === 'constant') throw constantError('reset', slot)
    for (const layer of [undefined, ...liveLayers]) {
      const bean = store.find(slot, layer)
      if (bean && !bean.isOverride) affected.add(bean)
    }
    addDependants(slot, undefined)
  }
  for (const bean of affected) addDependants(bean.slot, bean)
  return [...affected]
}
