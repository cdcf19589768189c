import { Bean } from '../state/bean.js'
import { Build, type Failure } from '../state/build.js'
import type { Layer } from '../state/layer.js'
import { runInScope, type Scope } from '../state/scope.js'
import { describeChain, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { ContextError, lines } from '../support/errors.js'
import { isObject, isThenable } from '../support/values.js'
import { discard } from './destroy.js'
import { enrol, startLateBeans } from './hooks.js'
import { recordOrigin } from './origins.js'

/** Each unbuilt bean in a chain takes stack, and Inversify 6.0 runs out of it soon after this. */
export const MAX_BUILD_DEPTH = 200

let depth = 0
const chains = new WeakMap<object, readonly Slot[]>()

/** The slots from the bean that was asked for down to the one whose build threw this. */
export function chainOf(error: unknown): readonly Slot[] | undefined {
  return isObject(error) ? chains.get(error) : undefined
}

/** Records that the bean which a scope is building or starting was handed a slot's bean. */
export function handOver(slot: Slot, bean: Bean | undefined, to: Scope | undefined): void {
  if (to?.bean) store.hold(to.bean, slot, bean?.layer ?? (slot.boundIn && to.build?.askedIn))
}

/** Returns the bean that a layer sees in a slot, or a promise of it. Builds it if need be. */
export function provide(
  slot: Slot,
  layer: Layer | undefined,
  asking?: Scope,
  trial = false,
): unknown {
  const found = store.find(slot, layer)
  if (found) {
    handOver(slot, found, asking)
    return found.value
  }
  slot.context.assertOpen()
  // A build under way in another layer may turn out to be shared, and must then be the only one.
  const pending = store
    .buildsOf(slot)
    .find(({ askedIn, bean }) => askedIn === layer || !bean.layer || layer?.isWithin(bean.layer))
  if (!pending) return build(slot, layer, asking, trial)

  const asker = asking?.build
  const cycle = asker && pending.pathTo(asker)
  if (cycle || !pending.promise) throw cycleError([...(cycle ?? [pending]), pending])
  asker?.waitFor(pending)
  const again = (): unknown => provide(slot, layer?.hasEnded ? undefined : layer, asking)
  return quiet(pending.promise.then(again, pending.askedIn === layer ? undefined : again))
}

function build(
  slot: Slot,
  layer: Layer | undefined,
  asking: Scope | undefined,
  trial: boolean,
): unknown {
  if (depth >= MAX_BUILD_DEPTH) throw depthError(slot)
  const home = layer?.nearest((outer) => outer.isEdited || !!store.viewOf(outer)?.has(slot))
  const bean = new Bean(slot, slot.boundIn ? layer : home)
  const underWay = new Build(bean, asking?.build, layer)
  const untrack = store.track(underWay)
  const scope: Scope = { context: slot.context, layer, pinned: true, bean, build: underWay }

  const leave = (failure?: Failure): number => {
    untrack()
    Object.assign(scope, { pinned: false, layer: bean.layer, build: undefined })
    return underWay.end(failure)
  }
  const succeed = (value: unknown): unknown => {
    const ms = leave()
    handOver(slot, bean, asking)
    if (!keep(bean, value, ms)) return value
    slot.notify(layer, value)
    const started = asking ? undefined : startLateBeans(slot.context)
    return isThenable(result) && started ? started.then(() => value) : value
  }
  const fail = (error: unknown): never => {
    const failure = underWay.blame(error)
    if (isObject(error)) chains.set(error, failure.chain)
    leave(failure)
    bean.drop()
    throw error
  }

  let result: unknown
  depth++
  try {
    result = runInScope(scope, () => slot.binding.build(trial))
  } catch (error) {
    fail(error)
  } finally {
    depth--
  }
  if (!isThenable(result)) return succeed(result)
  underWay.goOnAs(quiet(Promise.resolve(result).then(succeed, fail)))
  return underWay.promise
}

/** Finishes a bean, and puts it in its home. One whose home is gone or taken is destroyed instead. */
export function keep(bean: Bean, value: unknown, ms = 0): boolean {
  bean.finish({ value, ms, isFirstOwner: recordOrigin(value, bean.slot, bean) })
  const isKept = store.keep(bean)
  if (isKept) enrol(bean)
  else discard(bean)
  return isKept
}

/** A sync `get` of an async bean drops the promise. Its rejection must not end the process. */
function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

function cycleError(path: readonly Build[]): ContextError {
  const slots = path.map(({ bean }) => bean.slot)
  return new ContextError(
    lines(
      `Beans of context ${slots[0]?.context.label} need each other while they are being built.`,
      `Circular path: ${describeChain(slots)}`,
      'Move one of the look-ups into onContextStart, which runs once all of them exist.',
    ),
  )
}

function depthError(slot: Slot): ContextError {
  return new ContextError(
    lines(
      `Building ${slot.name} in context ${slot.context.label} goes more than ${MAX_BUILD_DEPTH} unbuilt beans deep.`,
      'Let the context build them at start, without `lazy`, where it can begin at the far end.',
    ),
  )
}
