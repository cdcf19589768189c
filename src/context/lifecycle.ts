import { isThenable } from '../inversify/id.js'
import type { Bean } from './bean.js'
import { withDeadline } from './deadline.js'
import { ContextError, lines, messageOf, throwAll } from './errors.js'
import { hasHook, type ContextHooks, type HookName } from './hooks.js'
import { find, reconcile, type Layer } from './layer.js'
import type { Level } from './level.js'
import { currentScope, layerIn, runPinned } from './scope.js'
import { state } from './state.js'

/** One object that has a hook: a listed one, or a bean. */
export interface Hook {
  readonly name: string
  readonly level: Level
  readonly target: ContextHooks
  readonly bean?: Bean
}

export function listedHooks(level: Level, name: HookName): Hook[] {
  return level.recipe.hooks.flatMap((target, index) =>
    hasHook(target, name) ? [{ name: `hooks[${index}]`, level, target }] : [],
  )
}

export function beanHooks(beans: Iterable<Bean>, name: HookName): Hook[] {
  const hooks: Hook[] = []
  for (const bean of beans) {
    const { slot, hooks: target } = bean
    if (slot.level.hooked.has(bean) && hasHook(target, name)) {
      hooks.push({ name: slot.name, level: slot.level, target, bean })
    }
  }
  return hooks
}

/** One level's hooks of a kind, as a layer sees them. */
export function hooksOf(level: Level, layer: Layer | undefined, name: HookName): Hook[] {
  const beans = beanHooks(level.hooked, name)
  const visible = beans.filter(({ bean }) => bean && find(bean.slot, layer) === bean)
  return [...listedHooks(level, name), ...visible]
}

/** Calls a lifecycle hook in the context and the layer that it belongs to. */
export function callHook(
  { level, target, bean }: Hook,
  name: 'onContextStart' | 'onContextPause' | 'onContextResume' | 'onContextClose',
): unknown {
  // Mutual look-ups are moved to onContextStart, so what it looks up counts as held.
  const holder = name === 'onContextStart' ? bean : undefined
  return runPinned({ level, layer: bean?.layer, bean: holder }, () => target[name]?.(level.context))
}

/** Tells the application's own static holders that this context is the active one. */
export function announce(active: Level, layer: Layer | undefined): void {
  for (const level of active.lineage) {
    for (const { target } of hooksOf(level, layer, 'setApplicationContext')) {
      runPinned({ level, layer }, () => target.setApplicationContext?.(level.context))
    }
  }
}

/** Takes the next bean that is owed its `onContextStart`, parents' beans first. */
export function nextUnstarted(
  levels: readonly Level[],
  accepts: (bean: Bean) => boolean = () => true,
): Bean | undefined {
  for (const level of levels) {
    for (const bean of level.unstarted) {
      if (accepts(bean) && level.unstarted.delete(bean)) return bean
    }
  }
  return undefined
}

export function startBean(bean: Bean): Promise<void> | undefined {
  const [hook] = beanHooks([bean], 'onContextStart')
  const result = hook && callHook(hook, 'onContextStart')
  if (isThenable(result)) return Promise.resolve(result).then(() => reconcile(bean))
  reconcile(bean)
  return undefined
}

/** Starts lazy beans, which have missed the context's own start. */
export function startLateBeans(asked: Level): Promise<void> | undefined {
  const levels = asked.lineage.filter((level) => level.state !== 'starting')
  for (
    let bean;
    (bean = nextUnstarted(levels, (each) => !rebuilding.has(each.layer ?? each.slot.level)));
  ) {
    const started = startBean(bean)
    if (started) return started.then(() => startLateBeans(asked))
  }
  return undefined
}

/** Layers and levels in the middle of a rebuild, which starts their beans once all exist. */
export const rebuilding = new Set<Layer | Level>()

/** Pauses or resumes a context, and goes on after a failure. */
export async function setPaused(level: Level, paused: boolean): Promise<void> {
  const name = paused ? 'onContextPause' : 'onContextResume'
  const hooks = hooksOf(level, undefined, name)
  const errors: Error[] = []
  const option = paused ? 'closeTimeout' : 'startTimeout'
  level.state = paused ? 'paused' : 'running'
  for (const hook of paused ? hooks.reverse() : hooks) {
    try {
      await withDeadline(callHook(hook, name), level.timeouts[option], option)
    } catch (cause) {
      const what = `${hook.name}.${name} failed in context ${level.label}: ${messageOf(cause)}`
      const fix = 'The context is closed in its place. Fix the hook to keep it warm.'
      errors.push(new ContextError(lines(what, fix), { cause }))
    }
  }
  throwAll(errors, `Several ${name} hooks failed.`)
}

/** Delivers an event to this context's listeners and then to its parents', one at a time. */
export async function publish(from: Level, event: object): Promise<void> {
  from.assertOpen()
  const scope = currentScope()
  const layer = layerIn(scope, from)
  layer?.events.push(event)
  const errors: unknown[] = []
  for (const level of from.lineage.toReversed()) {
    for (const { target } of hooksOf(level, layer, 'onContextEvent')) {
      const listening = { level, layer, pinned: scope?.pinned ?? false, owner: scope?.owner }
      try {
        await state.storage.run(listening, () => target.onContextEvent?.(event, level.context))
      } catch (error) {
        errors.push(error)
      }
    }
  }
  throwAll(errors, `${errors.length} listeners of context ${from.label} failed on one event.`)
}
