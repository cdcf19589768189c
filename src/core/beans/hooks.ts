import { getOrCreate } from '../../support/collections.js'
import { processGlobal } from '../../support/globals.js'
import { liveReferences } from '../../support/handles.js'
import type { AnyMethod } from '../../support/methods.js'
import { isObject, isThenable, withFinally } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import type { Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { runInScope, runPinned } from '../state/scope.js'
import { store } from '../state/store.js'
import { watchBuilds } from './build-watch.js'

const HOOK_NAMES = [
  'setApplicationContext',
  'onContextStart',
  'onContextPause',
  'onContextResume',
  'onContextClose',
  'onContextEvent',
  'aroundTest',
] as const

/** No bean exists early enough for the last of these. */
export const LISTED_HOOK_NAMES = [...HOOK_NAMES, 'beforeContextStart'] as const

export type HookName = (typeof LISTED_HOOK_NAMES)[number]

/** One hook of one object: a listed one, or a bean. */
export interface Hook {
  readonly name: HookName
  /** How messages name it, as in `Mailer.onContextStart`. */
  readonly label: string
  readonly context: RunningContext
  readonly target: object
  readonly bean: Bean | undefined
}

const registry = processGlobal('hooks', () => ({
  /** Each context's beans whose hooks it calls, in the order that they were built. */
  hooked: new WeakMap<RunningContext, Set<Bean>>(),
  /** Those of them that are owed their `onContextStart`. */
  unstarted: new WeakMap<RunningContext, Set<Bean>>(),
  /** The package's own hooks, which every context has before those that it lists. */
  builtIn: new Map<string, object>(),
  /** Homes in the middle of a rebuild, which starts their beans once all exist. */
  rebuilding: new Set<Layer | RunningContext>(),
}))

function beansIn(list: 'hooked' | 'unstarted', context: RunningContext): Set<Bean> {
  return getOrCreate(registry[list], context, () => new Set())
}

export function hasHook(value: unknown, name: HookName): boolean {
  if (typeof value !== 'object' || value === null || liveReferences.has(value)) return false
  // `in` comes first, because a catch-all Proxy answers every read with a function.
  return name in value && typeof Reflect.get(value, name) === 'function'
}

export function hasHooks(value: unknown): boolean {
  return isObject(value) && HOOK_NAMES.some((name) => name in value && hasHook(value, name))
}

/** Has a new bean's hooks called from now on, if it has any that are its to call. */
export function enrol(bean: Bean): void {
  const { value, layer } = bean
  const { context } = bean.slot
  // A double gets events in the original's place, but the harness neither starts nor closes it.
  if (bean.isOverride) {
    if (hasHook(value, 'onContextEvent')) beansIn('hooked', context).add(bean)
    return
  }
  if (!bean.isFirstOwner || !hasHooks(value)) return
  if (context.definition.hooks.includes(value as object)) return
  beansIn('hooked', context).add(bean)
  if (hasHook(value, 'onContextStart')) beansIn('unstarted', context).add(bean)
  for (const hook of beanHooks([bean], 'setApplicationContext')) {
    runInScope({ context, layer, pinned: false }, () => invoke(hook))
  }
}

export function isEnrolled(bean: Bean): boolean {
  return registry.hooked.get(bean.slot.context)?.has(bean) ?? false
}

export function withdraw(bean: Bean): void {
  const { context } = bean.slot
  if (registry.hooked.get(context)?.delete(bean)) registry.unstarted.get(context)?.delete(bean)
}

export function hookEveryContext(label: string, target: object): void {
  registry.builtIn.set(label, target)
}

export function listedHooks(context: RunningContext, name: HookName): Hook[] {
  const hooks: Hook[] = []
  const add = (target: object, label: string | number): void => {
    if (!hasHook(target, name)) return
    const owner = typeof label === 'number' ? `hooks[${label}]` : label
    hooks.push({ name, label: `${owner}.${name}`, context, target, bean: undefined })
  }
  registry.builtIn.forEach(add)
  context.definition.hooks.forEach(add)
  return hooks
}

export function beanHooks(beans: Iterable<Bean>, name: HookName): Hook[] {
  const hooks: Hook[] = []
  for (const bean of beans) {
    const { slot, value } = bean
    const { context } = slot
    if (isEnrolled(bean) && hasHook(value, name)) {
      hooks.push({ name, label: `${slot.name}.${name}`, context, target: value as object, bean })
    }
  }
  return hooks
}

/** One context's hooks of a kind, as a layer sees them. */
export function hooksIn(context: RunningContext, layer: Layer | undefined, name: HookName): Hook[] {
  const beans = beanHooks(beansIn('hooked', context), name)
  const visible = beans.filter(({ bean }) => bean && store.find(bean.slot, layer) === bean)
  return [...listedHooks(context, name), ...visible]
}

/** Calls a hook in the caller's scope. Every hook gets its context last. */
export function invoke({ name, target, context }: Hook, ...args: unknown[]): unknown {
  const method = Reflect.get(target, name) as AnyMethod | undefined
  return method?.call(target, ...args, context.handle)
}

/** Calls a hook in the context and the layer that it belongs to. */
export function callHook(hook: Hook): unknown {
  const { context, bean } = hook
  // Mutual look-ups are moved to onContextStart, so what it looks up counts as held.
  const dependant = hook.name === 'onContextStart' ? bean : undefined
  return runPinned(
    { context, layer: bean?.layer, bean: dependant, inside: bean && [bean.slot] },
    () => invoke(hook),
  )
}

/** Tells the application's own static holders that this context is the active one. */
export function announce(active: RunningContext, layer: Layer | undefined): void {
  for (const context of active.lineage) {
    for (const hook of hooksIn(context, layer, 'setApplicationContext')) {
      runPinned({ context, layer }, () => invoke(hook))
    }
  }
}

/** Hands out, once each, the beans that are owed their `onContextStart`: parents' beans first. */
export function* takeUnstarted(
  contexts: readonly RunningContext[],
  accepts: (bean: Bean) => boolean = () => true,
): Generator<Bean> {
  const next = (): Bean | undefined => {
    for (const context of contexts) {
      const unstarted = beansIn('unstarted', context)
      for (const bean of unstarted) if (accepts(bean) && unstarted.delete(bean)) return bean
    }
    return undefined
  }
  // A hook may build a bean of a parent, so each search begins at the top.
  for (let bean = next(); bean; bean = next()) yield bean
}

export function startBean(bean: Bean): Promise<void> | undefined {
  const [hook] = beanHooks([bean], 'onContextStart')
  const unwatch = watchBuilds(bean.slot.context)
  const result = withFinally(() => hook && callHook(hook), unwatch)
  if (!isThenable(result)) return void store.reconcile(bean)
  return Promise.resolve(result).then(() => store.reconcile(bean))
}

/** Starts lazy beans, which have missed the context's own start. */
export function startLateBeans(asked: RunningContext): Promise<void> | undefined {
  if (!asked.lineage.some((context) => registry.unstarted.get(context)?.size)) return undefined
  const started = asked.lineage.filter((context) => context.state !== 'starting')
  const isFree = (bean: Bean): boolean => !registry.rebuilding.has(bean.layer ?? bean.slot.context)
  for (const bean of takeUnstarted(started, isFree)) {
    const starting = startBean(bean)
    if (starting) return starting.then(() => startLateBeans(asked))
  }
  return undefined
}

/** Leaves it to the caller to start the beans of these homes. Returns the way to end that. */
export function deferStarts(homes: readonly (Layer | RunningContext)[]): () => void {
  for (const home of homes) registry.rebuilding.add(home)
  return () => homes.forEach((home) => registry.rebuilding.delete(home))
}
