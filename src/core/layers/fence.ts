import { ContextError, noticeOnce } from '../../support/errors.js'
import {
  interceptMethods,
  isBuiltIn,
  isMethod,
  isPrinting,
  propertiesOf,
  type Interceptor,
} from '../../support/methods.js'
import { originsOf } from '../beans/origins.js'
import type { Bean } from '../state/bean.js'
import type { Layer } from '../state/layer.js'
import { currentScope, isInside, layerIn, runInside } from '../state/scope.js'
import { slotsOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { routeKeptMethods } from './kept-methods.js'
import { canHaveDouble, makesMethodsOnDemand, obstacleToDouble, realObjectsOf } from './reach.js'

/** Which call made a replacement. For an override, the manual promises more to a bean that was fetched earlier. */
export type Replacement = 'override' | 'mock'

/**
 * Sends the calls that reach a slot's real objects on a layer's behalf to the replacement. They come
 * from displaced dependants, which live on: through a timer, a listener, or a test's own variable.
 */
export function fence(
  layer: Layer,
  double: Bean,
  kind: Replacement,
  displaced: readonly Bean[],
): void {
  const { slot } = double
  const isInUse = displaced.some(({ state }) => state === 'built')
  const keepsReal = hasLookedUp(layer, slot, kind === 'override' ? displaced : undefined)
  let isFenced = false

  for (const real of realObjectsOf(slot, layer)) {
    if (real === double.value || !hasCode(real, slot)) continue
    const obstacle = obstacleToDouble(real) ?? alsoProvidedBy(real, slot, layer)
    const kept = obstacle ? undefined : routeKeptMethods(real as object, slot, layer)
    const gap = kept?.gap ?? [...(kept?.hidden.keys() ?? [])][0]?.slot.name
    if (isInUse && (obstacle ?? gap))
      noticeGap(slot, obstacle ?? `${gap} may keep one of its methods`)
    if (obstacle) continue

    const divert: Interceptor = (method, self, args, key) => {
      const scope = currentScope()
      const seen = layerIn(scope, slot.context)
      const replacement = seen?.isWithin(layer) ? store.find(slot, seen) : undefined
      if (!replacement?.isOverride || isPrinting(key) || isInside(scope, slot))
        return method.apply(self, args)
      // The test itself has fetched the real bean and means to call it. Background work does not.
      if (keepsReal && scope?.owner && scope.layer === seen) return method.apply(self, args)
      return forward(replacement, key, args)
    }
    layer.onDoubleEnd(interceptMethods(real as object, divert, (method) => !isBuiltIn(method)))
    isFenced = true
  }

  // An override may call the real bean, and that call must not be sent back. A mock marks its own calls.
  if (isFenced && kind === 'override' && canHaveDouble(double.value, slot)) {
    const delegate: Interceptor = (method, self, args) =>
      runInside(slot, () => method.apply(self, args))
    layer.onEnd(interceptMethods(double.value, delegate, (method) => !isBuiltIn(method)))
  }
}

function forward({ slot, value }: Bean, key: PropertyKey, args: unknown[]): unknown {
  const call = `${slot.name}.${String(key)}()`
  noticeOnce(
    slot,
    `${call} was called on the real bean of context ${slot.context.label}, which a test has replaced. The call went to the replacement.`,
    'Something still holds the real one, such as the timer or the listener of a dependant that was rebuilt.',
    'Stop that in onContextPause, fetch beans after the double is made, or use app.stub, which rebuilds nothing.',
  )
  const method: unknown = Reflect.get(Object(value) as object, key)
  if (typeof method === 'function')
    return runInside(slot, () => Reflect.apply(method, value, args) as unknown)
  throw new ContextError(
    `${call} was called, but the value that a test has put in its place has no such method. Add it, or use app.mock.`,
  )
}

function noticeGap(slot: Slot, why: string): void {
  noticeOnce(
    slot,
    `calls on the real ${slot.name} of context ${slot.context.label} cannot be sent to a test's replacement, because ${why}.`,
    'A dependant that holds it is still alive, and its timers and listeners would call the real thing.',
    `Stop those in onContextPause, or list ${slot.name} in the definition's \`mocks\`.`,
  )
}

/** Whether it could run anything of the application's. Plain data cannot. */
function hasCode(value: unknown, slot: Slot): boolean {
  if (typeof value === 'function') return true
  if (!canHaveDouble(value, slot)) return false
  const methods = [...propertiesOf(value).values()].map((property) => property.value as unknown)
  if (methods.some((method) => isMethod(method) && !isBuiltIn(method))) return true
  return makesMethodsOnDemand(value)
}

/** Calls that come by way of another id are none of the double's business. */
function alsoProvidedBy(value: unknown, slot: Slot, layer: Layer): string | undefined {
  const other = originsOf(value).find(
    (origin) =>
      origin.slot !== slot &&
      origin.bean &&
      layer.context.isWithin(origin.slot.context) &&
      store.find(origin.slot, layer) === origin.bean,
  )
  return other && `it is also the bean of ${other.slot.name}`
}

/** Whether a test, or a suite around it, has looked a slot up so far, or one of these dependants of it. */
function hasLookedUp(layer: Layer, slot: Slot, dependants: readonly Bean[] | undefined): boolean {
  const targets = new Set([slot, ...(dependants ?? []).map((bean) => bean.slot)])
  const reached = new Set(layer.lookedUp().flatMap((id) => slotsOf(layer.context, id)))
  for (const each of reached) {
    if (targets.has(each)) return true
    const leadsOn = each.binding.target !== undefined || (dependants && !each.binding.isKept)
    if (leadsOn) for (const next of slotsWantedBy(each)) reached.add(next)
  }
  return false
}
