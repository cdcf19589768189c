import { isThenable, type Id } from '../inversify/id.js'
import { Bean, byCreation } from './bean.js'
import { keep, provide } from './build.js'
import { withDeadline } from './deadline.js'
import { diagnose } from './diagnosis.js'
import { ContextError, lines, messageOf } from './errors.js'
import { hasHook } from './hooks.js'
import { find, type Layer } from './layer.js'
import type { Level } from './level.js'
import { announce, nextUnstarted, rebuilding, startBean } from './lifecycle.js'
import { recordOrigin } from './origins.js'
import type { Slot } from './slot.js'
import { state } from './state.js'
import { destroyBeans } from './teardown.js'

const CANNOT_HAVE_TWO =
  'The original is still alive. If it holds a port, a lock or a file, let the copy take another (port 0, say), ' +
  'look the bean up at each use so that it is no holder, or use a context of its own.'

/** Puts a value in a slot for one layer, and rebuilds what holds it. A failure changes nothing. */
export function override(layer: Layer, slot: Slot, value: unknown): Promise<void> {
  const done = layer.queue.then(() => applyOverride(layer, slot, value))
  layer.queue = done.catch(() => {})
  return done
}

async function applyOverride(layer: Layer, slot: Slot, value: unknown): Promise<void> {
  assertLive(layer)
  const before = new Map(layer.view)
  const replaced = layer.view.get(slot)
  const bean = Object.assign(new Bean(slot, layer), { value, isOverride: true, state: 'built' })
  const hidden = layer.hideHolders([slot])
  const stale = [...hidden, ...(replaced ? [replaced] : [])].filter((each) => each.layer === layer)
  layer.view.set(slot, bean)
  layer.beans.add(bean)
  recordOrigin(value, slot, bean)
  // A double hears events in the original's place. Its life is the test's affair.
  if (hasHook(value, 'onContextEvent')) slot.level.hooked.add(bean)

  try {
    const destroyed = stale.filter((each) => !each.isOverride)
    if (destroyed.length > 0) await destroyBeans(destroyed)
    layer.notify(slot, value)
    await rebuild(hidden, layer, `after the override of ${slot.name}`)
  } catch (error) {
    if (!layer.closing) await undo(layer, before, stale)
    throw error
  }
  announce(layer.level, layer)
}

async function undo(layer: Layer, before: Layer['view'], lost: readonly Bean[]): Promise<void> {
  const made = [...layer.view].flatMap(([slot, bean]) =>
    bean && bean !== before.get(slot) ? [bean] : [],
  )
  // The first failure is the one to report, and a half-started bean often fails to close.
  await destroyBeans(made).catch(() => {})
  layer.view.clear()
  for (const [slot, bean] of before) layer.view.set(slot, bean?.state === 'built' ? bean : null)
  await rebuild(lost, layer, 'after a failed override').catch(() => {})
  announce(layer.level, layer)
}

/** Gives a layer its own beans in these slots, and its own holders of them. */
export function renew(layer: Layer, slots: readonly Slot[]): Promise<void> {
  return rebuild(layer.hide(slots), layer, 'for `perTest`')
}

/** Destroys a bean and all that hold it, shared or in a live layer, and builds them again. */
export async function reset(level: Level, id: Id, asking: Layer | undefined): Promise<void> {
  const all = level.slotsOf(id)
  const slots = all.length > 1 ? all : [level.selectSlot('reset', id)]
  const affected = new Set<Bean>()
  const addHolders = (slot: Slot, held: Bean | undefined): void => {
    for (const holder of slot.holders) {
      if (find(slot, holder.layer) === held) affected.add(holder)
    }
  }
  for (const slot of slots) {
    if (slot.binding.lifetime === 'constant') throw constantError('reset', slot)
    for (const layer of [undefined, ...state.layers]) {
      const bean = find(slot, layer)
      if (bean && !bean.isOverride) affected.add(bean)
    }
    addHolders(slot, undefined)
  }
  for (const bean of affected) addHolders(bean.slot, bean)

  const beans = [...affected]
  try {
    try {
      await destroyBeans(beans)
    } finally {
      for (const layer of [undefined, ...state.layers]) {
        const own = beans.filter((bean) => bean.layer === layer)
        await rebuild(own, layer, `after the reset of ${slots[0]?.name}`)
      }
    }
  } catch (error) {
    slots[0]?.level.markStale('by a reset that failed')
    throw error
  }
  announce(level, asking)
}

export function constantError(verb: string, slot: Slot): ContextError {
  return new ContextError(
    lines(
      `Cannot ${verb} ${slot.name} in context ${slot.level.label}: a constant cannot be built anew.`,
      'Bind it with toDynamicValue(() => …).inSingletonScope(), or as a class.',
    ),
  )
}

/** Builds new beans for old ones, in their first order, and then starts them. */
async function rebuild(old: readonly Bean[], layer: Layer | undefined, why: string): Promise<void> {
  if (old.length === 0) return
  const levels = [...new Set(old.flatMap(({ slot }) => slot.level.lineage))]
  const homes = layer ? [layer] : levels
  homes.forEach((home) => rebuilding.add(home))
  const advice = layer ? CANNOT_HAVE_TWO : 'Fix the cause. The next test gets a new context.'
  try {
    for (const { slot } of byCreation(old)) {
      if (layer) assertLive(layer)
      try {
        const built = provide(slot, layer, undefined)
        if (isThenable(built)) await settle(built, slot)
      } catch (error) {
        const { bean, details, cause } = diagnose(slot, error)
        const what = `Context ${slot.level.label} could not rebuild ${bean} ${why}.`
        throw new ContextError(lines(what, ...details, holdingPath(slot, old), advice), { cause })
      }
    }
    for (let bean; (bean = nextUnstarted(levels, (each) => each.layer === layer));) {
      try {
        await settle(startBean(bean), bean.slot)
      } catch (cause) {
        const { slot } = bean
        const what = `Context ${slot.level.label} could not start the copy of ${slot.name} ${why}.`
        const detail = `Cause: ${messageOf(cause)}`
        throw new ContextError(lines(what, detail, holdingPath(slot, old), advice), { cause })
      }
    }
  } finally {
    homes.forEach((home) => rebuilding.delete(home))
  }
}

function settle(work: unknown, slot: Slot): Promise<unknown> {
  return withDeadline(work, slot.level.timeouts.startTimeout, 'startTimeout')
}

/** Why this slot had to be rebuilt: the way from it down to the bean that changed. */
function holdingPath(from: Slot, old: readonly Bean[]): string | undefined {
  const beans = new Map(old.map((bean) => [bean.slot, bean]))
  const path = [from]
  for (let bean = beans.get(from); bean;) {
    beans.delete(bean.slot)
    const held = [...bean.holds]
    const next =
      held.find((slot) => beans.has(slot)) ??
      held.find((slot) => [...state.layers].some(({ view }) => view.get(slot)?.isOverride))
    if (next) path.push(next)
    bean = next && beans.get(next)
  }
  if (path.length === 1) return undefined
  return `Rebuilt because it holds: ${path.map(({ name }) => name).join(' → ')}`
}

function assertLive(layer: Layer): void {
  if (!layer.closing) return
  throw new ContextError(
    `${layer.label} ended before its override on context ${layer.level.label} was done. ` +
      'Await the override, or give the test more time.',
  )
}

/** Takes in the singletons that a container had built before its context started. */
export function adoptPrebuilt(slot: Slot): void {
  const { prebuilt } = slot.binding
  slot.binding.prebuilt = undefined
  if (!prebuilt || !slot.isKept) return
  const bean = new Bean(slot, undefined)
  bean.value = prebuilt.bean
  // Nobody watched it being built, so all that is known is what it declares.
  const queue = [slot]
  for (const { binding } of queue) {
    for (const held of binding.wants().flatMap(({ id }) => slot.level.slotsOf(id))) {
      if (bean.holds.has(held)) continue
      bean.holds.add(held)
      if (held.isKept) adoptPrebuilt(held)
      else queue.push(held)
    }
  }
  keep(bean)
}
