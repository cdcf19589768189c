import { isObject, isThenable } from '../inversify/id.js'
import { Bean, describeChain } from './bean.js'
import { now } from './deadline.js'
import { ContextError, lines, messageOf } from './errors.js'
import { hasHook, hasHooks } from './hooks.js'
import { find, reconcile, type Layer } from './layer.js'
import { startLateBeans } from './lifecycle.js'
import { recordOrigin } from './origins.js'
import type { Scope } from './scope.js'
import type { Slot } from './slot.js'
import { singleton, state } from './state.js'
import { discard } from './teardown.js'

/** Each unbuilt bean in a chain takes stack, and Inversify 6.0 runs out of it soon after this. */
export const MAX_BUILD_DEPTH = 200

const counter = singleton('builds', () => ({ order: 0, depth: 0 }))
const chains = new WeakMap<object, readonly Slot[]>()

/** The slots from the bean that was asked for down to the one whose build threw this. */
export function chainOf(error: unknown): readonly Slot[] | undefined {
  return isObject(error) ? chains.get(error) : undefined
}

/** Returns the bean that a layer sees in a slot, or a promise of it. Builds it if need be. */
export function provide(
  slot: Slot,
  layer: Layer | undefined,
  asker: Bean | undefined,
  trial = false,
): unknown {
  const found = find(slot, layer)
  if (found) {
    asker?.hold(slot, found)
    return found.value
  }
  slot.level.assertOpen()
  // A build under way in another layer may turn out to be shared, and must then be the only one.
  const pending = slot.building.find(
    (bean) => bean.askedIn === layer || !bean.layer || layer?.isWithin(bean.layer),
  )
  if (!pending) return build(slot, layer, asker, trial)

  const cycle = asker && pathTo(asker, pending)
  if (cycle || !pending.promise) throw cycleError([...(cycle ?? [pending]), pending])
  asker?.waitsFor.add(pending)
  const again = (): unknown => provide(slot, layer?.ended ? undefined : layer, asker)
  return quiet(pending.promise.then(again, pending.askedIn === layer ? undefined : again))
}

function build(
  slot: Slot,
  layer: Layer | undefined,
  asker: Bean | undefined,
  trial: boolean,
): unknown {
  if (counter.depth >= MAX_BUILD_DEPTH) throw depthError(slot)
  const home = layer?.nearest((outer) => outer.edited || outer.view.has(slot))
  const bean = new Bean(slot, slot.boundIn ? layer : home)
  bean.asker = asker
  bean.askedIn = layer
  asker?.waitsFor.add(bean)
  slot.building = [...slot.building, bean]
  const scope: Scope = { level: slot.level, layer, pinned: true, bean }
  const began = now()

  const leave = (): void => {
    const ms = now() - began
    bean.ms += ms
    if (asker?.state === 'building') asker.ms -= ms
    slot.building = slot.building.filter((other) => other !== bean)
    asker?.waitsFor.delete(bean)
    bean.waitsFor.clear()
    bean.asker = bean.askedIn = bean.promise = bean.failed = undefined
    scope.pinned = false
    scope.layer = bean.layer
  }
  const succeed = (value: unknown): unknown => {
    leave()
    bean.value = value
    asker?.hold(slot, bean)
    if (!keep(bean)) return value
    layer?.notify(slot, value)
    const started = asker ? undefined : startLateBeans(slot.level)
    return isThenable(result) && started ? started.then(() => value) : value
  }
  const fail = (error: unknown): never => {
    const inner = bean.failed && causedBy(error, bean.failed.error) ? bean.failed.chain : undefined
    const chain = inner ?? [...bean.chain(), ...bean.transients]
    if (asker) asker.failed = { error, chain }
    if (isObject(error)) chains.set(error, chain)
    leave()
    bean.state = 'dropped'
    throw error
  }

  let result: unknown
  counter.depth++
  try {
    result = state.storage.run(scope, () => slot.binding.build(trial))
  } catch (error) {
    fail(error)
  } finally {
    counter.depth--
  }
  if (!isThenable(result)) return succeed(result)
  return (bean.promise = quiet(Promise.resolve(result).then(succeed, fail)))
}

/** Puts a finished bean in its home. One whose home is gone or taken is destroyed instead. */
export function keep(bean: Bean): boolean {
  const { slot, layer } = bean
  const { level } = slot
  bean.state = 'built'
  bean.order = ++counter.order
  bean.isFirstOwner = recordOrigin(bean.value, slot, bean)
  const taken = layer ? layer.view.get(slot) : slot.shared
  if (level.state === 'closed' || layer?.ended || taken) {
    discard(bean)
    return false
  }

  if (layer) layer.view.set(slot, bean)
  else slot.shared = bean
  layer?.beans.add(bean)
  level.beans.add(bean)
  for (const held of bean.holds) held.holders.add(bean)
  reconcile(bean)

  if (bean.isFirstOwner && hasHooks(bean.value) && !level.recipe.hooks.includes(bean.hooks)) {
    level.hooked.add(bean)
    if (hasHook(bean.value, 'onContextStart')) level.unstarted.add(bean)
    if (hasHook(bean.value, 'setApplicationContext')) {
      state.storage.run({ level, layer, pinned: false }, () =>
        bean.hooks.setApplicationContext?.(level.context),
      )
    }
  }
  return true
}

/** A sync `get` of an async bean drops the promise. Its rejection must not end the process. */
function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {})
  return promise
}

/** Inversify wraps what a `@postConstruct` throws, and 6 keeps only the message. */
function causedBy(error: unknown, inner: unknown): boolean {
  if (error === inner) return true
  if (!(error instanceof Error)) return false
  return error.cause === inner || error.message.includes(messageOf(inner))
}

/** The builds from `from` down to `target`, if the first is waiting for the second. */
function pathTo(target: Bean, from: Bean, seen = new Set<Bean>()): Bean[] | undefined {
  if (from === target) return [from]
  for (const next of from.waitsFor) {
    if (seen.has(next)) continue
    const path = pathTo(target, next, seen.add(next))
    if (path) return [from, ...path]
  }
  return undefined
}

function cycleError(path: readonly Bean[]): ContextError {
  return new ContextError(
    lines(
      `Beans of context ${path[0]?.slot.level.label} need each other while they are being built.`,
      `Circular path: ${describeChain(path.map((bean) => bean.slot))}`,
      'Move one of the look-ups into onContextStart, which runs once all of them exist.',
    ),
  )
}

function depthError(slot: Slot): ContextError {
  return new ContextError(
    lines(
      `Building ${slot.name} in context ${slot.level.label} goes more than ${MAX_BUILD_DEPTH} unbuilt beans deep.`,
      'Let the context build them at start, without `lazy`, where it can begin at the far end.',
    ),
  )
}
