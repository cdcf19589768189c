import { originsOf } from '../../core/beans/origins.js'
import { isOrIsHeldBy, wasAskedFor } from '../../core/beans/unbinding.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer } from '../../core/state/layer.js'
import { currentScope, isInside, layerIn, runInside, runPinned } from '../../core/state/scope.js'
import { slotsOf, type Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { withAll } from '../../support/collections.js'
import { ContextError, lines, noticeOnce } from '../../support/errors.js'
import { valueBehind } from '../../support/fields.js'
import {
  interceptMethods,
  isBuiltIn,
  isMethod,
  isPrinting,
  propertiesOf,
  type AnyMethod,
} from '../../support/methods.js'
import { Cover } from './cover.js'
import { canPause, fetchedBy, holdersOf, isWithinReach, runsByItself, type Gap } from './holders.js'
import { isMock } from './mock.js'
import { Parts, type Path } from './parts.js'
import { canHaveDouble, makesMethodsOnDemand, obstacleToDouble, realObjectsOf } from './reach.js'

// A dependant that a test has displaced lives on: through a timer, a listener, or the test's own variable.
// The fence sends its calls on the real bean to the replacement.

/** How one slot's real bean has been replaced. */
interface Replacement {
  /** Whether it stands for callers that see this layer. */
  stands(seen: Layer): boolean
  valueIn(seen: Layer): unknown
  /** Whether a call from the test's own code is meant for the real bean. */
  isMeantForReal(): boolean
  /** Whether a displaced bean could call the real one during the test. If it `mustBeAsked`, its own timers cannot. */
  canRun(bean: Bean, mustBeAsked: boolean): boolean
  readonly advice: string
}

/** Fences a slot's real objects after an override or a mock. Throws if something could get past. */
export function fenceOverride(layer: Layer, double: Bean): void {
  const { slot, value } = double
  const fetched = fetchedBy(layer, 'transients')
  const keepsReal = fetchedBy(layer, 'aliases').has(slot)
  // Only then must their calls be told from the test's own.
  const holders = keepsReal ? holdersOf(slot, layer) : []
  const isFenced = fence(layer, slot, value, {
    stands: (seen) => store.find(slot, seen)?.isOverride ?? false,
    valueIn: (seen) => store.find(slot, seen)?.value,
    isMeantForReal: () => keepsReal && !holders.some((each) => isInside(currentScope(), each.slot)),
    canRun: (bean, mustBeAsked) =>
      fetched.has(bean.slot) || (!mustBeAsked && !canPause(bean) && runsByItself(bean)),
    advice:
      'Fetch beans after the double is made, and stop timers and listeners in onContextPause.',
  })
  if (!isFenced) return
  const markCalls = (object: unknown, own: Slot): void => {
    if (!canHaveDouble(object, slot) || isMock(object)) return
    const stop = interceptMethods(
      object,
      (method, self, args) => runInside(own, () => method.apply(self, args)),
      (method) => !isBuiltIn(method),
    )
    layer.onEnd(stop)
  }
  // An override may call the real bean, and that call must not be sent back. A mock marks its own calls.
  markCalls(value, slot)
  for (const holder of holders) markCalls(holder.value, holder.slot)
}

/** The same for a binding that a test has replaced by hand. What the test has fetched keeps it, as in a plain container. */
export function fenceUnbound(layer: Layer, slot: Slot): void {
  const { context, binding } = slot
  const bean = store.find(slot, layer)
  const isAskedFor = !bean || wasAskedFor(bean, layer)
  const dependants = withAll(store.dependantsOf(slot), (each) => store.dependantsOf(each.slot))
  if (![...dependants].some((each) => isWithinReach(each, layer) && runsByItself(each))) return
  fence(layer, slot, undefined, {
    stands() {
      const [next, ...others] = slotsOf(context, binding.id)
      return next !== undefined && next !== slot && others.length === 0
    },
    valueIn: (seen) => runPinned({ context, layer: seen }, () => context.driver.get(binding.id)),
    isMeantForReal: () => isAskedFor,
    canRun: (bean, mustBeAsked) => !mustBeAsked && runsByItself(bean),
    advice: 'Use app.override, and stop timers and listeners in onContextPause.',
  })
}

/** Returns whether there was anything to fence. */
function fence(layer: Layer, slot: Slot, given: unknown, replacement: Replacement): boolean {
  const seenLayer = (): Layer | undefined => {
    const scope = currentScope()
    const seen = layerIn(scope, slot.context)
    if (!seen?.isWithin(layer) || !replacement.stands(seen) || isInside(scope, slot))
      return undefined
    const isTests = scope?.owner && scope.layer === seen
    return isTests && replacement.isMeantForReal() ? undefined : seen
  }
  const cover = new Cover(slot, layer, {
    patchesParts: false,
    applies: () => seenLayer() !== undefined,
    call(method, self, args, path) {
      const seen = !isPrinting(path.at(-1) ?? '') && seenLayer()
      return seen ? forward(slot, replacement.valueIn(seen), path, args) : method.apply(self, args)
    },
  })
  const reals = realObjectsOf(slot, layer).filter(
    (real) => real !== given && hasCode(real, slot, layer),
  )
  if (reals.length === 0) return false
  const obstacles = reals.map((real) => obstacleToDouble(real) ?? alsoProvidedBy(real, slot, layer))
  reals.forEach((real, index) => cover.put(real as object, !obstacles[index]))

  const obstacle = obstacles.find(Boolean)
  const gaps = [...cover.putOnHolders(), ...(obstacle ? unseenClosures(slot, layer) : [])]
  for (const { holder, path, isInCallback, isInResource = false } of gaps) {
    const isLive = (each: Bean): boolean =>
      isWithinReach(each, layer) && replacement.canRun(each, isInResource)
    const { bean } = holder
    // A holder with no bean is a transient that the test has fetched, which keeps what it had after a `rebind`.
    const canRun = bean
      ? isOrIsHeldBy(bean, isLive) || (isInCallback && !canPause(bean))
      : given !== undefined
    if (!canRun) continue
    const what = path.length > 0 ? [slot.name, ...path].join('.') : `it, and ${obstacle}`
    throw new ContextError(
      lines(
        `Cannot replace ${slot.name} in context ${slot.context.label}: ${holder.slot.name} could still call the real one.`,
        `It keeps ${what}. No call on that can be diverted from a closure or a #private field.`,
        replacement.advice,
        `Or keep it in an ordinary field, or list ${slot.name} in the definition's \`mocks\`.`,
      ),
    )
  }
  return true
}

/** Nothing shows what a loop that waits for a timer, or a library behind a connection, is holding. */
function unseenClosures(slot: Slot, layer: Layer): Gap[] {
  const isUnseen = ({ background }: Bean): boolean =>
    background.every(({ kind }) => kind !== 'server') &&
    background.some(({ kind }) => kind === 'timeout' || kind === 'connection')
  return holdersOf(slot, layer)
    .filter(({ bean }) => bean && isUnseen(bean))
    .map((holder) => ({ holder, path: [], isInCallback: true }))
}

function forward(slot: Slot, value: unknown, path: Path, args: unknown[]): unknown {
  const call = `${[slot.name, ...path.map(String)].join('.')}()`
  if (!currentScope()?.owner) {
    noticeOnce(
      slot,
      `${call} was called on the real bean of context ${slot.context.label}, which a test has replaced. The call went to the replacement.`,
      'The timer or the listener of a displaced dependant is still running beside that of its copy.',
      'Stop it in onContextPause, or use app.stub, which rebuilds nothing.',
    )
  }
  let [self, method] = [undefined as unknown, value]
  for (const key of path)
    [self, method] = [method, Reflect.get(Object(method) as object, key) as unknown]
  if (typeof method === 'function')
    return runInside(slot, () => (method as AnyMethod).apply(self, args))
  throw new ContextError(
    `${call} was called, but the value that a test has put in its place has no such method. Add it, or use ${path.length > 1 ? 'app.stub' : 'app.mock'}.`,
  )
}

/** Whether it could run anything of the application's. Plain data cannot. */
function hasCode(value: unknown, slot: Slot, layer: Layer): boolean {
  if (typeof value === 'function') return isMethod(value)
  if (!canHaveDouble(value, slot)) return false
  const methods = [...propertiesOf(value)].map(([key, each]) => valueBehind(value, key, each))
  if (methods.some((method) => isMethod(method) && !isBuiltIn(method))) return true
  return makesMethodsOnDemand(value) || new Parts(value, slot, layer).below(value, []).length > 0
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
