import { withDeadline } from '../../support/real-time.js'
import { isThenable } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import type { RunningContext } from '../state/running-context.js'
import { runPinned } from '../state/scope.js'
import { store } from '../state/store.js'
import { Failures } from './failures.js'
import { beanHooks, callHook, isEnrolled, withdraw, type Hook } from './hooks.js'
import { noteDropped } from './origins.js'

/** One hook to call on the way down. */
interface Step {
  readonly label: string
  readonly context: RunningContext
  run(): unknown
}

/**
 * Calls the close hooks of some beans, then `afterCloseHooks`, and then their destroy hooks.
 * Dependants come first each time, and a failure stops nothing.
 */
export async function dispose(
  beans: () => Iterable<Bean>,
  failures: Failures,
  afterCloseHooks: readonly Hook[] = [],
): Promise<void> {
  // Beans stay in sight until the end, so that a hook which looks one up builds no second one.
  // A hook may still build a lazy bean, and that is taken in the next round.
  const done = new Set<Bean>()
  for (let listed = afterCloseHooks.map(closeStep); ; listed = []) {
    const round = [...beans()].filter((bean) => bean.state === 'built' && !done.has(bean))
    for (const bean of round) done.add(bean)
    if (listed.length === 0 && !round.some(hasSteps)) break
    const ordered = dependantsFirst(round)
    await runSteps([...closeSteps(ordered), ...listed, ...ordered.flatMap(destroySteps)], failures)
  }
  done.forEach(dropBean)
}

/** Closes and destroys some beans of a context that lives on. */
export async function destroyBeans(beans: readonly Bean[]): Promise<void> {
  const failures = new Failures()
  await dispose(() => beans, failures)
  failures.throwIfAny(`Beans of context ${beans[0]?.slot.context.label}`)
}

/** Destroys a bean for which nobody waits, such as one that was finished after its home had ended. */
export function discard(
  bean: Bean,
  occasion = 'for a bean that was built too late',
  after?: unknown,
): void {
  const failures = new Failures()
  const closing = {
    label: `${bean.slot.name}.onContextClose`,
    context: bean.slot.context,
    run: () => after,
  }
  void runSteps([closing, ...destroySteps(bean)], failures).then(() => {
    bean.drop()
    failures.print(occasion)
  })
}

/** Forgets a bean, without calling it. */
export function dropBean(bean: Bean): void {
  store.drop(bean)
  withdraw(bean)
  noteDropped(bean)
}

/** The reverse order of creation, but for dependants that took hold later, in `onContextStart`. */
function dependantsFirst(beans: readonly Bean[]): Bean[] {
  const waiting = new Set(beans)
  const ordered: Bean[] = []
  const visit = (bean: Bean): void => {
    if (!waiting.delete(bean)) return
    for (const dependant of store.dependantsOf(bean.slot)) {
      if (!bean.holds.has(dependant.slot)) visit(dependant)
    }
    ordered.push(bean)
  }
  store.byCreation(beans).reverse().forEach(visit)
  return ordered
}

/** Whether destroying a bean calls any code of the application's. */
export function hasSteps(bean: Bean): boolean {
  return isEnrolled(bean) || bean.slot.binding.destroyHooks(bean.value).length > 0
}

function closeSteps(beans: readonly Bean[]): Step[] {
  const owned = beans.filter((bean) => !bean.isOverride)
  return beanHooks(owned, 'onContextClose').map(closeStep)
}

function closeStep(hook: Hook): Step {
  return { label: hook.label, context: hook.context, run: () => callHook(hook) }
}

function destroySteps(bean: Bean): Step[] {
  const { slot, layer, value } = bean
  const { context, binding } = slot
  if (bean.isOverride || bean.isSpent || context.definition.unmanaged?.(binding.id)) return []
  const step = (label: string, work: () => unknown): Step => ({
    label,
    context,
    run: () => runPinned({ context, layer, inside: [slot] }, work),
  })
  const target = value as Record<PropertyKey, (() => unknown) | undefined>
  return binding.destroyHooks(value).flatMap((hook) => {
    if (typeof hook === 'function') return step(`onDeactivation of ${slot.name}`, () => hook(value))
    const isOurs = bean.isFirstOwner || binding.type
    return isOurs ? step(`${slot.name}.${String(hook)}`, () => target[hook]?.()) : []
  })
}

async function runSteps(steps: readonly Step[], failures: Failures): Promise<void> {
  for (const step of steps) {
    try {
      const result = step.run()
      if (isThenable(result)) {
        await withDeadline(result, step.context.timeouts.closeTimeout, 'closeTimeout')
      }
    } catch (error) {
      failures.add(step.label, error)
    }
  }
}
