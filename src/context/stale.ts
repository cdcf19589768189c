import { lines, StaleBeanError } from './errors.js'
import { interceptMethods, type AnyMethod } from './methods.js'
import type { Origin } from './origins.js'
import { activeLevel, currentScope, layerIn, type Scope } from './scope.js'
import type { Slot } from './slot.js'
import { state } from './state.js'

const guarded = new WeakSet<object>()

/** Makes an object's methods throw once it is stale. */
export function guard(value: object, slot: Slot): void {
  if (guarded.has(value) || typeof value === 'function' || state.levels.has(value)) return
  if (value === slot.level.environment || state.containers.has(value)) return
  guarded.add(value)
  const isConstant = slot.binding.lifetime === 'constant'
  interceptMethods(
    value,
    (method, self, args, key) => {
      if (state.detectStaleBeans) check(value, key)
      return method.apply(self, args)
    },
    // A constant's own functions are compared by identity in assertions, so they stay as they are.
    (method, isOwn) => !isBuiltIn(method) && !(isOwn && (isConstant || 'mock' in method)),
  )
}

/** Printing and comparing a Map, an array or a date calls its methods. */
function isBuiltIn(method: AnyMethod): boolean {
  const source = Function.prototype.toString.call(method)
  return source.endsWith('{ [native code] }') && !method.name.startsWith('bound ')
}

function check(value: object, key: PropertyKey): void {
  const scope = currentScope()
  const origins = state.origins.get(value) ?? []
  const origin = origins.at(-1)
  if (!origin || origins.some((each) => isFit(each, scope))) return
  // An assertion that prints or compares a bean is not the application using it.
  if (typeof key === 'symbol' || key === 'toJSON' || key === 'toString') return

  const active = activeLevel(scope)
  const { slot, bean, file } = origin
  let why = 'which is not the active one'
  if (slot.level.state === 'closed') why = `which was closed ${slot.level.closedBy}`
  else if (bean?.layer) why = `in the layer of ${bean.layer.label}, which no longer has it`
  else if (bean?.state === 'dropped') why = 'which has replaced it since'
  const error = new StaleBeanError(
    lines(
      `${slot.name}.${String(key)}() was called on a stale bean.`,
      `It belongs to context ${slot.level.label}, ${why}.`,
      `Active context: ${active?.label ?? 'none'}`,
      file && `Built while running: ${file}`,
      'Something kept it, such as a static field or a memo. Look it up at each use, with ContextHolder.lazy or injectActive.',
    ),
  )
  const layer = active && layerIn(scope, active)
  const faults = layer?.faults ?? scope?.owner?.faults
  if (!faults?.some((fault) => fault.message === error.message)) faults?.push(error)
  throw error
}

function isFit({ slot, bean }: Origin, scope: Scope | undefined): boolean {
  const owner = slot.level
  const active = activeLevel(scope)
  // A constant may be a module-level object, which others use or are just about to bind.
  if (slot.binding.lifetime === 'constant' && (!active || active.state === 'starting')) return true
  if (bean && (scope?.bean === bean || (bean.layer && scope?.layer === bean.layer))) return true
  if (owner.state === 'closed') return scope?.level === owner && scope.owner === undefined
  if (bean?.state === 'dropped') return false
  if (!active) return scope === undefined
  return active.lineage.includes(owner) || owner.lineage.includes(active)
}
