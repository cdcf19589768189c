import { ContextError, hasCode, lines, messageOf } from '../../support/errors.js'
import { withDeadline } from '../../support/real-time.js'
import { isThenable } from '../../support/values.js'
import { watchBuilds } from '../beans/build-watch.js'
import { diagnose } from '../beans/diagnosis.js'
import { deferStarts, startBean, takeUnstarted } from '../beans/hooks.js'
import { provideAhead } from '../beans/provide.js'
import type { Bean } from '../state/bean.js'
import { liveLayers, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'

/** What to do about a bean that could not be built beside its original. A stub serves only in place of a double. */
function adviceOnCopy(error: unknown, isForDouble: boolean): string {
  const stub = isForDouble ? ', or use app.stub, which rebuilds nothing' : ''
  return hasCode(error, 'EADDRINUSE')
    ? `The original still has that port. Listen on port 0, or give it up in onContextPause${stub}.`
    : `The original is still alive. If it holds a lock or a file, give that up in onContextPause. Or look the bean up at each use, so that it is no dependant${stub}.`
}

/** Builds new beans for old ones, in their first order, and then starts them. */
export async function rebuild(
  old: readonly Bean[],
  layer: Layer | undefined,
  why: string,
  isForDouble = false,
): Promise<void> {
  if (old.length === 0) return
  const contexts = [
    ...new Set([...new Set(old.map(({ slot }) => slot.context))].flatMap(({ lineage }) => lineage)),
  ]
  const advice = (error: unknown): string =>
    layer ? adviceOnCopy(error, isForDouble) : 'Fix the cause. The next test gets a new context.'
  const endDeferral = deferStarts(layer ? [layer] : contexts)
  // Once for all of them, which is quicker than once for each.
  const unwatch = watchBuilds(contexts[0] as RunningContext)
  // A bean that has bound others binds them anew, as a server does with its controllers.
  const added = new Set(old.flatMap(({ slot }) => slot.added))
  try {
    for (const { slot } of store.byCreation(old)) {
      if (added.has(slot.binding)) continue
      if (layer) assertLive(layer)
      try {
        const built = provideAhead(slot, layer)
        if (isThenable(built)) await settle(built, slot)
      } catch (error) {
        const { bean, details, cause } = diagnose(slot, error)
        const what = `Context ${slot.context.label} could not rebuild ${bean} ${why}.`
        throw new ContextError(lines(what, ...details, holdingPath(slot, old), advice(cause)), {
          cause,
        })
      }
    }
    for (const bean of takeUnstarted(contexts, (each) => each.layer === layer)) {
      try {
        await settle(startBean(bean), bean.slot)
      } catch (cause) {
        const { slot } = bean
        const what = `Context ${slot.context.label} could not start the copy of ${slot.name} ${why}.`
        const detail = `Cause: ${messageOf(cause)}`
        throw new ContextError(lines(what, detail, holdingPath(slot, old), advice(cause)), {
          cause,
        })
      }
    }
  } finally {
    endDeferral()
    unwatch()
  }
}

export function assertLive(layer: Layer): void {
  if (!layer.closing) return
  throw new ContextError(
    `${layer.label} ended before its override on context ${layer.context.label} was done. ` +
      'Await the override, or give the test more time.',
  )
}

export function constantError(verb: string, slot: Slot): ContextError {
  return new ContextError(
    lines(
      `Cannot ${verb} ${slot.name} in context ${slot.context.label}: a constant cannot be built anew.`,
      'Bind it with toDynamicValue(() => …).inSingletonScope(), or as a class.',
    ),
  )
}

function settle(work: unknown, slot: Slot): Promise<unknown> {
  return withDeadline(work, slot.context.timeouts.startTimeout, 'startTimeout')
}

/** Why this slot had to be rebuilt: the way from it down to the bean that changed. */
function holdingPath(from: Slot, old: readonly Bean[]): string | undefined {
  const isOverridden = (slot: Slot): boolean =>
    [...liveLayers].some((layer) => store.find(slot, layer)?.isOverride)
  const beans = new Map(old.map((bean) => [bean.slot, bean]))
  const path = [from]
  for (let bean = beans.get(from); bean;) {
    beans.delete(bean.slot)
    const held = [...bean.holds]
    const next = held.find((slot) => beans.has(slot)) ?? held.find(isOverridden)
    if (next) path.push(next)
    bean = next && beans.get(next)
  }
  if (path.length === 1) return undefined
  return `Rebuilt because it holds: ${path.map(({ name }) => name).join(' → ')}`
}
