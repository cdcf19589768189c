import type { AsyncLocalStorage } from 'node:async_hooks'
import { ContextError, lines, NoActiveContextError } from '../../support/errors.js'
import { hasOlderCopy, nodeProcess, processGlobal } from '../../support/globals.js'
import { isThenable } from '../../support/values.js'
import type { Bean } from './bean.js'
import type { Build } from './build.js'
import { ambientLayer, type Layer } from './layer.js'
import type { RunningContext } from './running-context.js'
import type { Slot } from './slot.js'
import type { Task } from './task.js'

/** What one async call tree knows. Timers and servers keep the scope that they were made in. */
export interface Scope {
  context: RunningContext | undefined
  layer: Layer | undefined
  /** While set, the scope sees exactly its own layer, and never the running test's. */
  pinned: boolean
  /** While pinned, the bean that holds whatever is looked up. */
  readonly bean?: Bean | undefined
  /** That bean's build, while it lasts. */
  build?: Build | undefined
  /** The slots whose own code this is: one of their hooks, or a call on what has replaced them. */
  readonly inside?: readonly Slot[] | undefined
  /** The test or suite that this is, for the code that knows about those. */
  readonly owner?: Task | undefined
  /** Why the context that this scope declared is missing. */
  failure?: unknown
}

/** Someone waiting in `whenReady` for a context that has not begun to start. */
export interface Waiter {
  resolve(context: RunningContext): void
  reject(error: unknown): void
}

/** The context of work that runs in no scope, and the test or suite that made it so. */
export interface ProcessWide {
  readonly context: RunningContext | undefined
  readonly boundBy: Task | undefined
}

type Storage = Pick<AsyncLocalStorage<Scope>, 'getStore'> & {
  run<T>(scope: Scope, work: () => T): T
  enterWith(scope: Scope | undefined): void
}

/** Without AsyncLocalStorage a scope lasts until its first `await`. */
function syncStorage(): Storage {
  let current: Scope | undefined
  return {
    getStore: () => current,
    enterWith: (scope) => void (current = scope),
    run(scope, work) {
      const outer = current
      current = scope
      try {
        return work()
      } finally {
        current = outer
      }
    },
  }
}

const asyncHooks = nodeProcess?.getBuiltinModule?.('node:async_hooks')

export const hasAsyncScopes = asyncHooks !== undefined

const active = processGlobal('scope', () => ({
  storage: asyncHooks ? (new asyncHooks.AsyncLocalStorage<Scope>() as Storage) : syncStorage(),
  processWide: { context: undefined, boundBy: undefined } as ProcessWide,
  waiters: new Set<Waiter>(),
  pinnedBeans: 0,
}))

export function currentScope(): Scope | undefined {
  return active.storage.getStore()
}

export function runInScope<T>(scope: Scope, work: () => T): T {
  return active.storage.run(scope, work)
}

/** For work that has no function to wrap. The caller must enter the outer scope again. */
export function enterScope(scope: Scope | undefined): void {
  active.storage.enterWith(scope)
}

/** Counts a new pinned scope, until `unpin` is called for it. */
export function pin(scope: Scope): void {
  if (scope.bean) active.pinnedBeans++
}

export function unpin(scope: Scope): void {
  if (scope.bean) active.pinnedBeans--
  scope.pinned = false
}

/** Whether any bean is being built or started. If none is, no look-up has a dependant. */
export function hasPinnedBeans(): boolean {
  return active.pinnedBeans > 0
}

/** Runs `work` in a pinned scope. What it leaves behind follows the running test afterwards. */
export function runPinned<T>(where: Omit<Scope, 'pinned'>, work: () => T): T {
  const scope: Scope = { ...where, pinned: true }
  const end = (): void => unpin(scope)
  pin(scope)
  let result: T | undefined
  try {
    return (result = runInScope(scope, work))
  } finally {
    if (isThenable(result)) result.then(end, end)
    else end()
  }
}

/** The bean that will hold what is looked up in a scope. */
export function dependantIn(scope: Scope | undefined): Bean | undefined {
  return scope?.pinned ? scope.bean : undefined
}

/** Whether a scope is that of a slot's own code, with the timers and sockets that it has begun. */
export function isInside(scope: Scope | undefined, slot: Slot): boolean {
  return scope?.bean?.slot === slot || (scope?.inside?.includes(slot) ?? false)
}

/** Runs `work` as a slot's own code, and otherwise in the caller's scope as that goes on to change. */
export function runInside<T>(slot: Slot, work: () => T): T {
  const outer = currentScope() ?? { context: undefined, layer: undefined, pinned: false }
  if (isInside(outer, slot)) return work()
  const inside = { value: [...(outer.inside ?? []), slot] }
  return runInScope(Object.create(outer, { inside }) as Scope, work)
}

export function activeContext(scope = currentScope()): RunningContext | undefined {
  return scope?.context ?? processWide().context
}

export function requireContext(scope = currentScope()): RunningContext {
  const context = scope?.context ?? (scope?.failure ? undefined : processWide().context)
  if (context) return context
  throw (
    scope?.failure ??
    new NoActiveContextError(
      lines(
        'No context is active here.',
        'In a test, declare one with testContext(definition), or call rebindHolder in beforeEach.',
        'In an application, await startContext(definition) first.',
        'At the top of a module, use ContextHolder.lazy or ContextHolder.whenReady.',
        hasOlderCopy() &&
          'An older copy of context-harness is loaded too, with a holder of its own. Install one version.',
      ),
    )
  )
}

/** A test that has timed out goes on without its layer, and must reach neither real beans nor another test's. */
export function refuseIfLate(scope: Scope | undefined): void {
  const owner = scope?.owner
  if (!owner?.ended || !owner.hasTimedOut) return
  throw new ContextError(
    `A call arrived from ${owner.label}, which has timed out, so it was refused. Make the test finish in time, or stop its work when its \`signal\` aborts.`,
  )
}

/** The layer through which a scope sees a context. */
export function layerIn(scope: Scope | undefined, context: RunningContext): Layer | undefined {
  if (scope === undefined) return ambientLayer(context)
  refuseIfLate(scope)
  const own = scope.layer?.hasEnded ? undefined : scope.layer
  if (scope.pinned) return own
  const ambient = ambientLayer(scope.context ?? context)
  return own === undefined || ambient?.isWithin(own) ? ambient : own
}

/** The layer with which a change to a context's bindings would end, if it were made now. */
export function editingLayer(context: RunningContext): Layer | undefined {
  const scope = currentScope()
  const layer = layerIn(scope, context)
  if (context.state === 'starting' || !layer?.context.isWithin(context)) return undefined
  // What a shared bean binds while it is built must last as long as that bean.
  const dependant = dependantIn(scope)
  return dependant && !dependant.layer ? undefined : layer
}

export function processWide(): ProcessWide {
  if (active.processWide.context?.state === 'closed') {
    active.processWide = { ...active.processWide, context: undefined }
  }
  return active.processWide
}

/** Makes a context the one for work that runs in no scope, and wakes whoever waits for one. */
export function bindProcessWide(context: RunningContext | undefined): void {
  active.processWide = { context, boundBy: currentScope()?.owner }
  if (context?.state === 'running') wakeWaiters(context)
}

/** Puts back what was process-wide earlier, if it was this test or suite that changed it. */
export function unbindProcessWide(owner: Task, earlier: ProcessWide): void {
  if (active.processWide.boundBy === owner) active.processWide = earlier
}

/** Tells `waiter` of the next context to become active. Returns the way to stop waiting. */
export function waitForContext(waiter: Waiter): () => void {
  active.waiters.add(waiter)
  return () => active.waiters.delete(waiter)
}

export function wakeWaiters(context: RunningContext): void {
  for (const waiter of active.waiters) waiter.resolve(context)
}

export function failWaiters(error: unknown): void {
  for (const waiter of active.waiters) waiter.reject(error)
}
