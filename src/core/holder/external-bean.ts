import type { ContainerModule } from 'inversify'
import { checkId, nameOf, type Id } from '../../inversify/common/id.js'
import { transientModule } from '../../inversify/container.js'
import { ContextError } from '../../support/errors.js'
import { processGlobal } from '../../support/globals.js'
import { describe, refusal } from '../../support/options.js'
import { isObject } from '../../support/values.js'
import { hookEveryContext } from '../beans/hooks.js'
import { contextOf } from '../context/application-context.js'
import { autowireSome } from '../context/wiring.js'
import { ambientLayer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { activeContext, currentScope, dependantIn, runPinned } from '../state/scope.js'
import { slotOf } from '../state/slot.js'
import { store } from '../state/store.js'
import { liveReference } from './live-reference.js'

/** How an adopted object's injected properties were last filled. */
interface Filling {
  /** Those that were empty at first. The others are the legacy code's own. */
  readonly keys: Set<PropertyKey>
  readonly context: RunningContext
  /** How many beans had been built by then, if it got only shared ones. A reset builds more. */
  readonly sharedAt: number | undefined
}

const external = processGlobal('external-beans', () => ({
  ids: new Set<Id>(),
  /** What each binding of an external bean was given, by the function that provides it. */
  adopted: new WeakMap<object, { object?: object }>(),
  /** What was adopted while no context was active. It serves every context that has none. */
  early: new Map<Id, object>(),
  fillings: new WeakMap<object, Filling>(),
}))

/**
 * Declares a bean that legacy code builds itself, and hands over with `ContextHolder.adopt`.
 * Beans may inject it before that: they get a reference that works from then on. Its own empty
 * `@inject` properties are filled once it is adopted and its context has started.
 *
 * @example
 * defineContext({ modules: [orders, externalBean(LegacyLedger)] })
 */
export function externalBean(id: Id): ContainerModule {
  checkId('externalBean', id)
  if (external.ids.size === 0) {
    hookEveryContext('externalBean', {
      onContextStart: (handle: object) => fillAll(contextOf('externalBean', handle)),
      setApplicationContext(handle: object) {
        const context = contextOf('externalBean', handle)
        if (context.state !== 'starting') fillAll(context)
      },
    })
  }
  external.ids.add(id)
  return transientModule(id, () => {
    const label = activeContext()?.label
    const given: { object?: object } = {}
    const adopted = (): object | undefined => given.object ?? external.early.get(id)
    const reference = liveReference(id, () => {
      const object = adopted()
      if (object) return object
      throw new ContextError(
        `The external bean ${nameOf(id)} of context ${label} was used before it was adopted. ` +
          `Call ContextHolder.adopt(${nameOf(id)}, object) first.`,
      )
    })
    // A dependant gets the reference even then, so that it follows a later adoption.
    const provide = (): object =>
      dependantIn(currentScope()) ? reference : (adopted() ?? reference)
    external.adopted.set(provide, given)
    return provide
  })
}

export function adopt(id: Id, object: unknown, context: RunningContext | undefined): void {
  checkId('ContextHolder.adopt', id)
  if (!isObject(object)) throw refusal('ContextHolder.adopt', describe(object), 'an object')
  if (!context) return void external.early.set(id, object)
  context.assertOpen()
  const [binding] = context.bindingsOf(id)
  const given = external.adopted.get(binding?.source as object)
  if (binding && given) {
    given.object = object
    const { context: owner } = slotOf(binding)
    // What it needs may be the very bean that is adopting it, so a start fills it once all exist.
    if (owner.hasReached('singletons built')) fill(object, owner)
  }
  // Its modules are still loading, so the declaration may yet come.
  else if (context.state === 'starting') external.early.set(id, object)
  else {
    throw new ContextError(
      `Context ${context.label} does not declare ${nameOf(id)} as an external bean. ` +
        `Add externalBean(${nameOf(id)}) to its modules.`,
    )
  }
}

function fillAll(context: RunningContext): void {
  for (const id of external.ids) {
    const given = external.adopted.get(context.driver.bindings(id)[0]?.source as object)
    const object = given && (given.object ?? external.early.get(id))
    if (object) fill(object, context)
  }
}

/** One object may serve many contexts and tests, so it follows them as a static holder does. */
function fill(object: object, context: RunningContext): void {
  // It is one object for concurrent tests too, and may show only what they have in common.
  const layer = ambientLayer(context)
  const isShared = !layer?.nearest((outer) => store.viewOf(outer) !== undefined || outer.isEdited)
  const last = external.fillings.get(object)
  if (last?.context === context && isShared && last.sharedAt === store.count) return
  const keys = last?.keys ?? new Set()
  const isOurs = (key: PropertyKey): boolean =>
    keys.has(key) || (Reflect.get(object, key) === undefined && Boolean(keys.add(key)))
  runPinned({ context, layer }, () => autowireSome(context, object, isOurs))
  external.fillings.set(object, { keys, context, sharedAt: isShared ? store.count : undefined })
}
