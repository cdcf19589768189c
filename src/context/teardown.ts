import { isThenable } from '../inversify/id.js'
import { byCreation, type Bean } from './bean.js'
import { withDeadline } from './deadline.js'
import { ContextCloseError, lines, messageOf } from './errors.js'
import { find, type Layer } from './layer.js'
import type { Level } from './level.js'
import { beanHooks, callHook, listedHooks, type Hook } from './lifecycle.js'
import { runPinned } from './scope.js'
import type { Slot } from './slot.js'
import { state } from './state.js'

/** One hook to call on the way down. */
interface Step {
  readonly name: string
  readonly level: Level
  run(): unknown
}

interface Failure {
  readonly step: string
  readonly error: unknown
}

/** Closes a context after its children. Later calls wait for the first, and do not fail. */
export function closeLevel(level: Level, reason: string): Promise<void> {
  if (level.closing) return level.closing
  level.closedBy = reason
  const failures: Failure[] = []
  // Assigned before any hook runs, since a hook may call close again.
  level.closing = Promise.resolve().then(() => tearDown(level, failures))
  return level.closing.then(() => throwFailures(`Context ${level.label}`, failures))
}

async function tearDown(level: Level, failures: Failure[]): Promise<void> {
  for (const child of [...level.children].reverse()) {
    await collect(closeLevel(child, level.closedBy ?? ''), failures)
  }
  for (const layer of [...state.layers].filter((each) => each.level === level).reverse()) {
    await collect(closeLayer(layer), failures)
  }
  if (!level.isBorrowed) {
    const listed = listedHooks(level, 'onContextClose').reverse().map(closeStep)
    await dispose(() => level.beans, failures, listed)
  }
  level.release()
}

/** Ends a layer after the layers within it. */
export function closeLayer(layer: Layer): Promise<void> {
  if (layer.closing) return layer.closing
  const failures: Failure[] = []
  layer.closing = (async () => {
    for (const inner of state.layers) {
      if (inner.parent === layer) await collect(closeLayer(inner), failures)
    }
    if (layer.beans.size > 0) await dispose(() => layer.beans, failures)
    for (const cleanup of layer.cleanups.splice(0).reverse()) cleanup()
    layer.end()
  })()
  const subject = `The layer of ${layer.label} on context ${layer.level.label}`
  return layer.closing.then(() => throwFailures(subject, failures))
}

/** Closes and destroys some beans of a context that lives on. */
export async function destroyBeans(beans: readonly Bean[]): Promise<void> {
  const failures: Failure[] = []
  await dispose(() => beans, failures)
  throwFailures(`Beans of context ${beans[0]?.slot.level.label}`, failures)
}

/** Destroys a bean that was finished after its home had ended. */
export function discard(bean: Bean): void {
  const failures: Failure[] = []
  void runSteps(destroySteps(bean), failures).then(() => {
    bean.state = 'dropped'
    for (const { step, error } of failures) {
      console.error(`context-harness: ${step} failed for a bean that was built too late.`, error)
    }
  })
}

/** Inversify is removing a binding. A test may destroy its own bean this way, but no shared one. */
export function unbindBean(slot: Slot): unknown {
  const layer = slot.level.edits.editingLayer()
  const bean = find(slot, layer)
  if (!bean || bean.layer !== layer || bean.isOverride) return undefined
  // `unbind` is sync, and so are its hooks until one of them returns a promise.
  const steps = [...closeSteps([bean]), ...destroySteps(bean)]
  const runFrom = (index: number): unknown => {
    const step = steps[index]
    if (!step) return drop(bean)
    const result = step.run()
    return isThenable(result) ? result.then(() => runFrom(index + 1)) : runFrom(index + 1)
  }
  return runFrom(0)
}

/** Takes a bean out of every record, without calling it. */
export function drop(bean: Bean): void {
  const { slot, layer } = bean
  bean.state = 'dropped'
  if (slot.shared === bean) slot.shared = undefined
  if (layer?.view.get(slot) === bean) layer.view.set(slot, null)
  layer?.beans.delete(bean)
  for (const beans of [slot.level.beans, slot.level.hooked, slot.level.unstarted])
    beans.delete(bean)
  for (const held of bean.holds) held.holders.delete(bean)
}

async function dispose(
  beans: () => Iterable<Bean>,
  failures: Failure[],
  afterCloseHooks: Step[] = [],
): Promise<void> {
  // Beans stay in sight until the end, so that a hook which looks one up builds no second one.
  // A hook may still build a lazy bean, and that is taken in the next round.
  const done = new Set<Bean>()
  for (let first = true; ; first = false) {
    const round = holdersFirst([...beans()].filter((b) => b.state === 'built' && !done.has(b)))
    if (round.length === 0 && !first) break
    const listed = first ? afterCloseHooks : []
    for (const bean of round) done.add(bean)
    await runSteps([...closeSteps(round), ...listed, ...round.flatMap(destroySteps)], failures)
  }
  done.forEach(drop)
}

/** The reverse order of creation, but for holders that took hold later, in `onContextStart`. */
function holdersFirst(beans: readonly Bean[]): Bean[] {
  const waiting = new Set(beans)
  const ordered: Bean[] = []
  const visit = (bean: Bean): void => {
    if (!waiting.delete(bean)) return
    for (const holder of bean.slot.holders) {
      if (!bean.holds.has(holder.slot)) visit(holder)
    }
    ordered.push(bean)
  }
  byCreation(beans).reverse().forEach(visit)
  return ordered
}

function closeSteps(beans: readonly Bean[]): Step[] {
  const owned = beans.filter((bean) => !bean.isOverride)
  return beanHooks(owned, 'onContextClose').map(closeStep)
}

function closeStep(hook: Hook): Step {
  const run = (): unknown => callHook(hook, 'onContextClose')
  return { name: `${hook.name}.onContextClose`, level: hook.level, run }
}

function destroySteps(bean: Bean): Step[] {
  const { slot, layer, value } = bean
  const { level, binding } = slot
  if (bean.isOverride || level.recipe.unmanaged?.(binding.id)) return []
  const { deactivations, preDestroy } = binding.destroyHooks(value)
  const step = (name: string, work: () => unknown): Step => ({
    name,
    level,
    run: () => runPinned({ level, layer }, work),
  })
  const target = value as Record<PropertyKey, (() => unknown) | undefined>
  return [
    ...deactivations.map((hook) => step(`onDeactivation of ${slot.name}`, () => hook(value))),
    ...(bean.isFirstOwner || binding.type ? preDestroy : []).map((key) =>
      step(`${slot.name}.${String(key)}`, () => target[key]?.()),
    ),
  ]
}

async function runSteps(steps: readonly Step[], failures: Failure[]): Promise<void> {
  for (const step of steps) {
    try {
      const result = step.run()
      if (isThenable(result)) {
        await withDeadline(result, step.level.timeouts.closeTimeout, 'closeTimeout')
      }
    } catch (error) {
      failures.push({ step: step.name, error })
    }
  }
}

const failuresOf = new WeakMap<object, readonly Failure[]>()

/** Adds the failures of a child or an inner layer to those of the whole. */
function collect(closing: Promise<void>, failures: Failure[]): Promise<unknown> {
  return closing.catch((error: object) =>
    failures.push(...(failuresOf.get(error) ?? [{ step: 'closing', error }])),
  )
}

function throwFailures(subject: string, failures: readonly Failure[]): void {
  if (failures.length === 0) return
  const error = new ContextCloseError(
    lines(
      `${subject} did not close cleanly.`,
      ...failures.map(({ step, error: cause }) => `${step} failed: ${messageOf(cause)}`),
      'Every other hook ran. Fix the ones above, since what they were to close may still be open.',
    ),
    failures.map((failure) => failure.error),
  )
  failuresOf.set(error, failures)
  throw error
}
