import { ContextError, lines, messageOf, throwAll } from '../../support/errors.js'
import { processGlobal } from '../../support/globals.js'
import { onRealTimers, withDeadline } from '../../support/real-time.js'
import { createQueue } from '../../support/values.js'
import { beanHooks, callHook, isEnrolled } from '../beans/hooks.js'
import type { Bean } from '../state/bean.js'
import { ambientLayer, type Layer } from '../state/layer.js'
import { store } from '../state/store.js'

// A displaced bean lives on beside its twin. While every running test has displaced it, nobody needs
// it, so it is paused and does not compete for a queue, a bus or a port.

const pausing = processGlobal('pauses', () => ({
  /** The beans with such hooks that each live layer has displaced. */
  displaced: new Map<Layer, Bean[]>(),
  paused: new Set<Bean>(),
  inTurn: createQueue(),
}))

/** Notes the beans that a layer has displaced, and pauses them if nobody else uses them. */
export function pauseDisplaced(layer: Layer, beans: readonly Bean[]): Promise<void> | undefined {
  const canPause = (bean: Bean): boolean =>
    bean.layer !== layer &&
    !bean.isOverride &&
    (['onContextPause', 'onContextResume'] as const).some(
      (name) => beanHooks([bean], name).length > 0,
    )
  const pausable = beans.filter((bean) => isEnrolled(bean) && canPause(bean))
  if (pausable.length === 0) return updatePauses()
  if (!pausing.displaced.has(layer)) layer.onEnd(() => pausing.displaced.delete(layer))
  pausing.displaced.set(layer, [...(pausing.displaced.get(layer) ?? []), ...pausable])
  return updatePauses()
}

/** Pauses and resumes beans, now that a layer has opened, changed or ended. A failure dirties the context. */
export function updatePauses(): Promise<void> | undefined {
  if (pausing.displaced.size === 0 && pausing.paused.size === 0) return undefined
  // They are shared, so their timers must not end up on a test's fake clock.
  return pausing.inTurn(() => onRealTimers(applyPauses))
}

async function applyPauses(): Promise<void> {
  const unused = new Set<Bean>()
  for (const [layer, beans] of pausing.displaced) {
    for (const bean of beans) {
      const common = ambientLayer(bean.slot.context)
      if (common?.isWithin(layer) && store.find(bean.slot, common) !== bean) unused.add(bean)
    }
  }
  const errors: unknown[] = []
  const call = async (bean: Bean, name: 'onContextPause' | 'onContextResume'): Promise<void> => {
    const { context } = bean.slot
    const [hook] = context.closing ? [] : beanHooks([bean], name)
    const option = name === 'onContextPause' ? 'closeTimeout' : 'startTimeout'
    try {
      if (hook) await withDeadline(callHook(hook), context.timeouts[option], option)
    } catch (cause) {
      context.markDirty(`by a failure of ${hook?.label}`)
      const what = `${hook?.label} failed in context ${context.label}, for a bean that a test has displaced: ${messageOf(cause)}`
      errors.push(
        new ContextError(lines(what, 'Fix the hook, or use app.stub, which displaces nothing.'), {
          cause,
        }),
      )
    }
  }
  for (const bean of store.byCreation(unused).reverse()) {
    if (!pausing.paused.has(bean)) await call(bean, 'onContextPause')
    pausing.paused.add(bean)
  }
  for (const bean of store.byCreation(pausing.paused)) {
    if (unused.has(bean)) continue
    await call(bean, 'onContextResume')
    pausing.paused.delete(bean)
  }
  throwAll(errors, 'Several displaced beans failed to pause or to resume.')
}
