import type { Container } from 'inversify'
import { checkId, type Id, type Lookup } from '../../inversify/common/id.js'
import { describe, isRecord, refusal } from '../../support/options.js'
import { getBean } from '../beans/look-up.js'
import { contextOf, handleOf } from '../context/application-context.js'
import type { ApplicationContext, OptionalLookup } from '../context/application-context.js'
import { activeContext, currentScope, layerIn, requireContext, runInScope } from '../state/scope.js'
import { adopt } from './external-bean.js'
import { liveReference } from './live-reference.js'
import { whenReady } from './when-ready.js'

/** The look-ups of a context, for objects that answer on behalf of one. */
export interface BeanLookups {
  /** The bean of an id, or `undefined` if nothing is bound. */
  get<T>(this: void, id: Id<T>, lookup: OptionalLookup): T | undefined
  /** The bean of an id. */
  get<T>(this: void, id: Id<T>, lookup?: Lookup): T
  /** The bean of an id once it is built, or `undefined` if nothing is bound. */
  getAsync<T>(this: void, id: Id<T>, lookup: OptionalLookup): Promise<T | undefined>
  /** The bean of an id, once it is built. */
  getAsync<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<T>
  /** All the beans of an id, which may be none. */
  getAll<T>(this: void, id: Id<T>, lookup?: Lookup): T[]
}

/**
 * The type of `ContextHolder`.
 *
 * @example
 * const holder: ContextHolder = ContextHolder
 */
export interface ContextHolder extends BeanLookups {
  /** The active context. Throws `NoActiveContextError` if there is none. */
  current(this: void): ApplicationContext
  /** The active context, if there is one and it is not closed. */
  peek(this: void): ApplicationContext | undefined
  /** Whether the active context could answer this look-up. */
  has(this: void, id: Id, lookup?: Lookup): boolean
  /** Fills the `@inject` properties of an object from the active context. */
  autowire<T extends object>(this: void, object: T): T
  /** Makes a context the active one for `work` and all that it starts, and for nothing else. */
  run<T>(this: void, context: ApplicationContext, work: () => T): T
  /** Resolves once a context is running. Rejects if its start fails, or the signal aborts. */
  whenReady(this: void, options?: { readonly signal?: AbortSignal }): Promise<ApplicationContext>
  /** An object that stands for the active context's bean at each use. Safe in a module's const. */
  lazy<T>(this: void, id: Id<T>, lookup?: Lookup): T
  /** An object with one getter for each of these ids, and no way to any other bean. */
  bridge<Ids extends Record<string, Id>>(
    this: void,
    ids: Ids,
  ): { readonly [Name in keyof Ids]: Ids[Name] extends Id<infer T> ? T : never }
  /** One object that forwards to the active context's container. */
  readonly container: Container
  /** Hands over the object for an `externalBean`, and returns it. */
  adopt<T extends object>(this: void, id: Id<T>, object: T): T
}

function current(): ApplicationContext {
  const context = requireContext()
  context.assertOpen()
  return handleOf(context)
}

function get<T>(id: Id<T>, lookup?: Lookup): T {
  const scope = currentScope()
  return getBean(requireContext(scope), scope, id, lookup) as T
}

/**
 * The static way to the active context, for code that the container did not build.
 *
 * @example
 * class LegacyInvoice {
 *   send() {
 *     return ContextHolder.get(Mailer).send('Please pay')
 *   }
 * }
 */
export const ContextHolder: ContextHolder = {
  current,
  peek() {
    const context = activeContext()
    return context && context.state !== 'closed' ? handleOf(context) : undefined
  },
  get,
  getAsync: async <T>(id: Id<T>, lookup?: Lookup) => current().getAsync(id, lookup),
  getAll: (id, lookup) => current().getAll(id, lookup),
  has: (id, lookup) => current().has(id, lookup),
  autowire: (object) => current().autowire(object),
  run(handle, work) {
    const context = contextOf('ContextHolder.run', handle)
    context.assertOpen()
    if (typeof work !== 'function') throw refusal('ContextHolder.run', describe(work), 'a function')
    const outer = currentScope()
    const { owner, bean, inside } = outer ?? {}
    // A request's child context goes on seeing the test that the request belongs to.
    const seen = layerIn(outer, context)
    const layer = seen?.context.lineage[0] === context.lineage[0] ? seen : outer?.layer
    const scope = {
      context,
      layer,
      owner,
      bean,
      inside,
      get build() {
        return outer?.build
      },
      get pinned() {
        return outer?.pinned ?? false
      },
    }
    return runInScope(scope, work)
  },
  whenReady,
  lazy<T>(id: Id<T>, lookup?: Lookup) {
    checkId('ContextHolder.lazy', id)
    return liveReference(id, () => get(id, lookup)) as T
  },
  bridge(ids) {
    if (!isRecord(ids)) throw refusal('ContextHolder.bridge', describe(ids), 'an object of ids')
    const bridge = Object.create(null) as object
    for (const [name, id] of Object.entries(ids)) {
      checkId(`ContextHolder.bridge, for "${name}",`, id)
      Object.defineProperty(bridge, name, { enumerable: true, get: () => get(id) })
    }
    return Object.freeze(bridge) as never
  },
  container: liveReference('the active container', () => current().container) as Container,
  adopt(id, object) {
    adopt(id, object, activeContext())
    return object
  },
}
