/// <reference lib="esnext.disposable" preserve="true" />
import type { Container } from 'inversify'
import { explainLookup } from '../beans/diagnosis.js'
import { getBean, lookUp } from '../beans/look-up.js'
import type { Environment } from '../definition/environment.js'
import { bindConstant } from '../../inversify/common/bind.js'
import { checkId, nameOf, type Id, type Lookup, type Newable } from '../../inversify/common/id.js'
import { reset } from '../layers/reset.js'
import { contextBehind, RunningContext } from '../state/running-context.js'
import { currentScope } from '../state/scope.js'
import { ContextError } from '../../support/errors.js'
import { describe, refusal } from '../../support/options.js'
import { callerOf } from '../../support/source.js'
import { isObject } from '../../support/values.js'
import { closeWithOwnedParents } from './close.js'
import { publish } from './publish.js'
import { autowire, create } from './wiring.js'

/** A look-up that may find nothing. */
export type OptionalLookup = Lookup & { readonly optional: true }

/**
 * A started application: a plain Inversify container, with a lifecycle. Every look-up answers
 * with the calling test's overrides. It is bound in its own container, so beans can inject it.
 *
 * @example
 * const context: ApplicationContext = await startContext(shop)
 * context.get(Mailer)
 * await context.close()
 */
export class ApplicationContext {
  readonly #context: RunningContext

  /** It is public so that `@inject` and `container.get` take the class. Contexts come from `startContext` and from the cache. */
  constructor(context: { readonly madeByHarness: never }) {
    if (!(context instanceof RunningContext)) {
      throw new ContextError(
        'An ApplicationContext cannot be made with `new`. Inject it, or call startContext.',
      )
    }
    this.#context = context
  }

  /** The name of the definition that started it. */
  get name(): string {
    return this.#context.definition.name
  }

  /** The context whose beans this one also sees. */
  get parent(): ApplicationContext | undefined {
    return this.#context.parent && handleOf(this.#context.parent)
  }

  /** Its profiles and properties. */
  get environment(): Environment {
    return this.#context.environment
  }

  /** Where it is in its life. It is `closed` once its last destroy hook has run. */
  get state(): 'starting' | 'running' | 'paused' | 'closed' {
    return this.#context.state
  }

  /** Its container: always the same object, which answers with the caller's layer. */
  get container(): Container {
    return this.#context.driver.container
  }

  /** The bean of an id, or `undefined` if nothing is bound. */
  get<T>(id: Id<T>, lookup: OptionalLookup): T | undefined
  /** The bean of an id. */
  get<T>(id: Id<T>, lookup?: Lookup): T
  get(id: Id, lookup?: Lookup): unknown {
    return getBean(this.#context, currentScope(), id, lookup)
  }

  /** The bean of an id once it is built, or `undefined` if nothing is bound. */
  getAsync<T>(id: Id<T>, lookup: OptionalLookup): Promise<T | undefined>
  /** The bean of an id, once it is built. */
  getAsync<T>(id: Id<T>, lookup?: Lookup): Promise<T>
  async getAsync(id: Id, lookup?: Lookup): Promise<unknown> {
    const context = this.#context
    return lookUp(context, id, (driver) => driver.getAsync(id, lookup)).catch((error: unknown) => {
      throw explainLookup(context, id, error)
    })
  }

  /** All the beans of an id, which may be none. */
  getAll<T>(id: Id<T>, lookup?: Lookup): T[] {
    return lookUp(this.#context, id, (driver) => driver.getAll(id, lookup)) as T[]
  }

  /** Whether this look-up would find a binding, here or in a parent. */
  has(id: Id, lookup?: Lookup): boolean {
    return lookUp(this.#context, id, (driver) => driver.has(id, lookup))
  }

  /** Fills the `@inject` properties of an object made with `new`, inherited ones too. */
  autowire<T extends object>(object: T): T {
    if (!isObject(object)) throw refusal('autowire', describe(object), 'an object')
    autowire(this.#context, object)
    return object
  }

  /** Builds, wires and initialises a class that is not bound. Nothing stays bound. */
  create<T>(type: Newable<T>): T {
    if (typeof type !== 'function') throw refusal('create', describe(type), 'a class')
    return create(this.#context, type) as T
  }

  /** Adds a singleton. Made in a test or a suite, it ends with that. */
  register<T>(id: Id<T>, bean: NoInfer<T>): void {
    checkId('register', id)
    const context = this.#context
    context.assertOpen()
    if (context.driver.bindings(id).length > 0) {
      throw new ContextError(
        `Cannot register ${nameOf(id)}: it is already bound in context ${context.label}. ` +
          'Unregister it first, or use app.override in a test.',
      )
    }
    bindConstant(context.driver.container, id, bean)
    // A bean gets its hooks when it is first provided.
    if (!(bean instanceof Promise)) context.driver.bindings(id)[0]?.request()
  }

  /** Removes this context's bindings of an id, and destroys their beans. */
  async unregister(id: Id): Promise<void> {
    checkId('unregister', id)
    const context = this.#context
    context.assertOpen()
    if (context.driver.bindings(id).length === 0) {
      throw new ContextError(
        `Cannot unregister ${nameOf(id)}: it is not bound in context ${context.label} itself. ` +
          'Ask the context that binds it.',
      )
    }
    await context.driver.unbind(id)
  }

  /** Destroys and rebuilds a bean and its dependants, in live layers too. */
  async reset(id: Id): Promise<void> {
    await reset(this.#context, id)
  }

  /** Calls every `onContextEvent` here, then the parent's. A failure does not stop the others. */
  async publish(event: object): Promise<void> {
    if (!isObject(event)) throw refusal('publish', describe(event), 'an object as the event')
    await publish(this.#context, event)
  }

  /** Runs the close and destroy hooks, dependants first. A second call does nothing. */
  close(): Promise<void> {
    // oxlint-disable-next-line typescript/unbound-method -- it only marks where the trace begins
    return this.#close(`by a call of close() at ${callerOf(ApplicationContext.prototype.close)}`)
  }

  /** Closes it at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#close('at the end of its `await using` block')
  }

  async #close(reason: string): Promise<void> {
    const scope = currentScope()
    // One of its own close hooks would otherwise wait for itself.
    if (this.#context.closing && scope?.pinned && scope.context?.isWithin(this.#context)) return
    await closeWithOwnedParents(this.#context, reason)
  }
}

export function createHandle(context: RunningContext): ApplicationContext {
  return new ApplicationContext(context as never)
}

/** What users get for a context. */
export function handleOf(context: RunningContext): ApplicationContext {
  return context.handle as ApplicationContext
}

export function contextOf(caller: string, handle: unknown): RunningContext {
  const context = contextBehind(handle)
  if (!context) throw refusal(caller, describe(handle), 'a started context')
  return context
}
