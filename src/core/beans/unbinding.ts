import type { DestroyHook } from '../../inversify/common/binding.js'
import type { DrivenCall } from '../../inversify/common/driver.js'
import { ContextError, lines } from '../../support/errors.js'
import { isThenable } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import type { Layer } from '../state/layer.js'
import { currentScope, editingLayer, layerIn } from '../state/scope.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { discard, dropBean } from './destroy.js'
import { beanHooks, callHook, withdraw } from './hooks.js'

/** Whether a plain container would have built this bean by now: it, or a dependant, was looked up. */
export function wasAskedFor(bean: Bean, layer: Layer | undefined): boolean {
  return isOrIsHeldBy(bean, (each) => each.wasSeenFrom(layer))
}

/** Whether a bean, or any direct or indirect dependant of it, passes the test. */
export function isOrIsHeldBy(bean: Bean, test: (bean: Bean) => boolean): boolean {
  const beans = new Set([bean])
  for (const each of beans) {
    if (test(each)) return true
    for (const dependant of store.dependantsOf(each.slot)) beans.add(dependant)
  }
  return false
}

/** Inversify is unbinding a slot. Returns the bean that it is to destroy as it does so, if any. */
export function beanToUnbind(
  slot: Slot,
  call: DrivenCall,
): { bean: Bean; value: unknown } | undefined {
  const { context, binding } = slot
  const layer = slot.isGuest ? layerIn(currentScope(), context) : editingLayer(context)
  const bean = store.find(slot, layer)
  // In 7 and 8 a child's unbind reaches its parent's bindings. A child context must leave those alone.
  const isChildContexts = !slot.isGuest && call.driver !== context.driver
  if (isChildContexts || bean?.isOverride) return undefined
  if (!bean) {
    // Inversify waits for a bean that is under way, and then destroys it.
    const build = store.buildsOf(slot).find((each) => each.promise && each.bean.layer === layer)
    build?.bean.spend()
    return build && { bean: build.bean, value: build.promise }
  }

  const isSync = call.purpose === 'unbind'
  const isAsyncOnly = isSync && binding.destroyHooks(bean.value).some((hook) => isAsync(hook, bean))
  // A test may destroy its own bean, but no shared one.
  if (bean.layer !== layer && !slot.isGuest) {
    if (isAsyncOnly && wasAskedFor(bean, layer)) throw asyncHookError(slot)
    return undefined
  }
  if (call.container !== binding.site.container && !slot.isGuest) return { bean, value: bean.value }

  const closed = handOverToUnbind(bean)
  // Only the start has built it, so a plain container would have nothing to refuse.
  if (isAsyncOnly && !wasAskedFor(bean, layer)) {
    discard(bean, 'as it was unbound', closed)
    dropBean(bean)
    return undefined
  }
  bean.spend()
  if (!slot.isGuest && context.definition.unmanaged?.(binding.id)) return undefined
  return { bean, value: isThenable(closed) && !isSync ? closed.then(() => bean.value) : bean.value }
}

/** Calls a bean's close hook, which Inversify knows nothing of, and no hook after that. */
function handOverToUnbind(bean: Bean): unknown {
  const [hook] = beanHooks([bean], 'onContextClose')
  withdraw(bean)
  return hook && callHook(hook)
}

/** Only an `async` function shows, without being called, that it will return a promise. */
function isAsync(hook: DestroyHook, { value }: Bean): boolean {
  const method: unknown =
    typeof hook === 'function' ? hook : Reflect.get(Object(value) as object, hook)
  return Object.prototype.toString.call(method) === '[object AsyncFunction]'
}

function asyncHookError({ name, context }: Slot): ContextError {
  return new ContextError(
    lines(
      `Cannot unbind ${name} in context ${context.label} synchronously: it has an asynchronous deactivation hook.`,
      'A plain container refuses that too. Await the asynchronous twin of this call, or use app.override.',
    ),
  )
}
