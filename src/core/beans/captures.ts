import { nodeProcess, processGlobal } from '../../support/globals.js'
import { liveReferences } from '../../support/handles.js'
import {
  dataOf,
  isBuiltIn,
  isMethod,
  isRouted,
  markRouted,
  routed,
  routeForGood,
  type AnyMethod,
} from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import { occupantOf } from '../state/containers.js'
import { contextBehind, type RunningContext } from '../state/running-context.js'
import { currentScope, dependantIn } from '../state/scope.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { isTracing } from './origins.js'

// A dependant may keep a method apart from its bean, and a double that comes later would never see
// those calls. Wrapping every method beforehand would slow all calls down. So, while tests run, only
// those are wrapped that a build binds, or that a dependant's source names without calling them.

const binds = processGlobal('binds', () => ({
  /** How many builds and hooks of each open context are watching. */
  watchers: new Map<RunningContext, number>(),
  total: 0,
  patches: new Patches(),
}))

/** Sees to `mailer.send.bind(mailer)` in a bean that is being built or started. Returns the way to stop. */
export function watchBinds(context: RunningContext): () => void {
  if (!isTracing() || context.state === 'closed') return () => {}
  if (!binds.watchers.has(context)) {
    binds.watchers.set(context, 0)
    // A build that hangs must not keep watching for ever.
    context.onEnd(() => {
      countWatchers(context, -(binds.watchers.get(context) ?? 0))
      binds.watchers.delete(context)
    })
  }
  countWatchers(context, 1)
  return () => countWatchers(context, -1)
}

function countWatchers(context: RunningContext, change: number): void {
  const count = binds.watchers.get(context)
  if (count === undefined || change === 0) return
  binds.watchers.set(context, count + change)
  if (binds.total === 0) binds.patches.replace(Function.prototype, 'bind', routingBind)
  binds.total += change
  if (binds.total === 0) binds.patches.revert()
}

// oxlint-disable-next-line typescript/unbound-method -- it is always called on a function
const nativeBind = Function.prototype.bind as (this: AnyMethod, ...args: unknown[]) => AnyMethod

function routingBind(this: AnyMethod, ...args: unknown[]): AnyMethod {
  const [owner] = args
  const isOwnMethod =
    typeof owner === 'object' &&
    owner !== null &&
    isMethod(this) &&
    dataOf(owner, this.name) === this
  if (!isOwnMethod || !dependantIn(currentScope()) || isBuiltIn(this) || isRouted(this, owner)) {
    return nativeBind.apply(this, args)
  }
  return markRouted(
    nativeBind.apply(
      routed(() => this, owner, this.name),
      args,
    ),
    owner,
  )
}

/** Sees to `const { notify } = mailer`, for a bean that is being handed to a dependant. */
export function routeCaptures(value: unknown, slot: Slot, dependant: Slot): void {
  const names = isTracing() ? namesReadBelow(dependant) : []
  if (names.length === 0 || !canHaveDouble(value, slot)) return
  for (const key of names) {
    const method = dataOf(value, key)
    if (!isMethod(method) || isRouted(method, value) || isBuiltIn(method) || 'mock' in method)
      continue
    // Its identity may matter if the bean was given it, or hands it out itself, as to `on` and `off`.
    const source = sourceOf(slot.binding.source)
    const isGiven = Object.hasOwn(value, key) && !source.includes(String(method))
    const isHandedOut = namesIn(source, READ_ON_ITSELF).includes(key)
    if (!isGiven && !isHandedOut && key !== 'constructor') routeForGood(value, key, value)
  }
}

/** Whether it is an object of the application's, as opposed to one of the context or of the platform. */
export function canHaveDouble(value: unknown, { context }: Slot): value is object {
  if (typeof value !== 'object' || value === null || liveReferences.has(value)) return false
  const isOurs = value === context.environment || contextBehind(value) || occupantOf(value)
  return !isOurs && value !== console && value !== globalThis && value !== nodeProcess
}

const READ = /(?<!\bthis|\.)\.([A-Za-z_$][\w$]*)\s*[,;)}\]\n]/g
const READ_ON_ITSELF = /\bthis\.([\w$]+)\s*[,;)}\]\n]/g
const DESTRUCTURED = /\{([\w$\s,:]+)\}\s*[=,)]/g

const namesBySlot = new WeakMap<Slot, readonly string[]>()

/** The names that a singleton reads without calling them, with the transients that are built for it. */
function namesReadBelow(dependant: Slot): readonly string[] {
  let names = namesBySlot.get(dependant)
  if (names) return names
  const slots = new Set([dependant])
  for (const slot of slots) {
    for (const next of slotsWantedBy(slot)) if (!next.binding.isKept) slots.add(next)
  }
  const source = [...slots].map(({ binding }) => sourceOf(binding.source)).join('')
  names = [...new Set([...namesIn(source, READ), ...namesIn(source, DESTRUCTURED)])]
  namesBySlot.set(dependant, names)
  return names
}

function namesIn(source: string, pattern: RegExp): string[] {
  return [...source.matchAll(pattern)].flatMap(([, names = '']) => names.match(/[\w$]+/g) ?? [])
}

/** The text of a function, or of a class with those that it extends. */
function sourceOf(maker: unknown): string {
  if (typeof maker !== 'function' || maker === Function.prototype) return ''
  return `${Function.prototype.toString.call(maker)}\n${sourceOf(Object.getPrototypeOf(maker))}`
}
