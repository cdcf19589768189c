import { lines, StaleBeanError } from '../../support/errors.js'
import { liveReferences } from '../../support/handles.js'
import { interceptMethods, isBuiltIn, isPrinting } from '../../support/methods.js'
import { isObject } from '../../support/values.js'
import { occupantOf } from '../state/containers.js'
import { contextBehind, type RunningContext } from '../state/running-context.js'
import { activeContext, currentScope, layerIn, type Scope } from '../state/scope.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isGuarding, originsOf, trace, type Origin } from './origins.js'

const guarded = new WeakSet<object>()

/** Turns the guard on or off, for the beans that these contexts have and for all that come. */
export function detectStaleBeans(isOn: boolean, contexts: readonly RunningContext[]): void {
  trace({ guard: isOn ? guard : undefined })
  if (!isOn) return
  for (const { value, slot, isOverride } of contexts.flatMap((each) => [...store.beansOf(each)])) {
    if (isObject(value) && !isOverride && !liveReferences.has(value)) guard(value, slot)
  }
}

/** Makes an object's methods throw once it is stale. */
function guard(value: object, slot: Slot): void {
  if (guarded.has(value) || typeof value === 'function' || contextBehind(value)) return
  if (value === slot.context.environment || occupantOf(value)) return
  guarded.add(value)
  const isConstant = slot.binding.lifetime === 'constant'
  interceptMethods(
    value,
    (method, self, args, key) => {
      if (isGuarding()) check(value, key)
      return method.apply(self, args)
    },
    // A constant's own functions are compared by identity in assertions, so they stay as they are.
    (method, isOwn) => !isBuiltIn(method) && !(isOwn && (isConstant || 'mock' in method)),
  )
}

function check(value: object, key: PropertyKey): void {
  const scope = currentScope()
  const origins = originsOf(value)
  const origin = origins.at(-1)
  if (!origin || origins.some((each) => isFit(each, scope))) return
  if (typeof key === 'symbol' || isPrinting(key)) return

  const active = activeContext(scope)
  const { slot, bean, file } = origin
  let why = 'which is not the active one'
  if (slot.context.state === 'closed') why = `which was closed ${slot.context.closedBy}`
  else if (bean?.layer) why = `in the layer of ${bean.layer.label}, which no longer has it`
  else if (bean?.state === 'dropped') why = 'which has replaced it since'
  const error = new StaleBeanError(
    lines(
      `${slot.name}.${String(key)}() was called on a stale bean.`,
      `It belongs to context ${slot.context.label}, ${why}.`,
      `Active context: ${active?.label ?? 'none'}`,
      file && `Built while running: ${file}`,
      'Something kept it, such as a static field or a memo. Look it up at each use, with ContextHolder.lazy or injectActive.',
    ),
  )
  const layer = active && layerIn(scope, active)
  const owner = layer?.owner ?? scope?.owner
  owner?.fault(error)
  throw error
}

function isFit({ slot, bean }: Origin, scope: Scope | undefined): boolean {
  const owner = slot.context
  const active = activeContext(scope)
  // A constant may be a module-level object, which others use or are just about to bind.
  if (slot.binding.lifetime === 'constant' && (!active || active.state === 'starting')) return true
  if (bean && (scope?.bean === bean || (bean.layer && scope?.layer === bean.layer))) return true
  // A pool's socket winds down in the scope of the test that happened to open it.
  if (owner.state === 'closed')
    return Boolean(scope?.context?.isWithin(owner)) && (scope?.owner?.ended ?? true)
  if (bean?.state === 'dropped') return false
  if (!active) return scope === undefined
  return active.isWithin(owner) || owner.isWithin(active)
}
