import { occupantOf } from '../../core/state/containers.js'
import type { Layer } from '../../core/state/layer.js'
import { contextBehind } from '../../core/state/running-context.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { nodeProcess } from '../../support/globals.js'
import { liveReferences } from '../../support/handles.js'
import { isObject, orNothing } from '../../support/values.js'

// What a double can reach of a slot's real beans, and what it cannot.

/** A name that no bean has a method for, unless it has one for every name. */
const PROBE = 'contextHarnessProbe'

/** The real objects of a slot that something may call on a layer's behalf, displaced ones too. */
export function realObjectsOf(slot: Slot, layer: Layer): unknown[] {
  const values = new Set<unknown>(slot.transients)
  for (let outer: Layer | undefined = layer; ; outer = outer.parent) {
    const bean = store.find(slot, outer)
    if (bean && !bean.isOverride) values.add(bean.value)
    if (!outer) return [...values]
  }
}

/** Why calls on an object cannot all be intercepted, if they cannot. */
export function obstacleToDouble(value: unknown): string | undefined {
  if (typeof value === 'function') return 'it is a bare function'
  if (!isObject(value)) return 'it is not an object'
  if (!Object.isExtensible(value)) return 'it is frozen or sealed'
  return makesMethodsOnDemand(value)
    ? 'it makes its methods on demand, so they cannot be replaced'
    : undefined
}

export function makesMethodsOnDemand(value: object): boolean {
  return typeof orNothing((): unknown => Reflect.get(value, PROBE)) === 'function'
}

/** Whether it is an object of the application's, as opposed to one of the context or of the platform. */
export function canHaveDouble(value: unknown, { context }: Slot): value is object {
  if (typeof value !== 'object' || value === null || liveReferences.has(value)) return false
  const isOurs = value === context.environment || contextBehind(value) || occupantOf(value)
  return !isOurs && value !== console && value !== globalThis && value !== nodeProcess
}
