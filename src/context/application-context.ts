/// <reference lib="esnext.disposable" preserve="true" />
import type { Container } from 'inversify'
import { isObject, nameOf, type Id, type Lookup, type Newable } from '../inversify/id.js'
import { explainLookup } from './diagnosis.js'
import type { Environment } from './environment.js'
import { ContextError } from './errors.js'
import type { Level } from './level.js'
import { publish } from './lifecycle.js'
import { checkId, describe, refusal } from './options.js'
import { reset } from './rebuild.js'
import { currentScope, layerIn } from './scope.js'
import { callerOf } from './source.js'
import { state } from './state.js'
import { closeLevel } from './teardown.js'
import { autowire, create } from './wiring.js'

/** A look-up that may find nothing. */
export type OptionalLookup = Lookup & { readonly optional: true }

/**
 * A started application: a plain Inversify container, with a lifecycle. Every look-up answers
 * with the calling test's overrides. It is bound in its own container, so beans can inject it.
 */
export class ApplicationContext {
  readonly #level: Level

  /** Contexts come from `startContext` and from the cache. */
  private constructor(level: unknown) {
    this.#level = level as Level
    state.levels.set(this, this.#level)
  }

  /** The name of the definition that started it. */
  get name(): string {
    return this.#level.recipe.name
  }

  /** The context whose beans this one also sees. */
  get parent(): ApplicationContext | undefined {
    return this.#level.parent?.context
  }

  /** Its profiles and properties. */
  get environment(): Environment {
    return this.#level.environment
  }

  /** Where it is in its life. It is `closed` once its last destroy hook has run. */
  get state(): 'starting' | 'running' | 'paused' | 'closed' {
    return this.#level.state
  }

  /** Its container: always the same object, which answers with the caller's layer. */
  get container(): Container {
    return this.#level.driver.container
  }

  /** The bean of an id, or `undefined` if nothing is bound. */
  get<T>(id: Id<T>, lookup: OptionalLookup): T | undefined
  /** The bean of an id. */
  get<T>(id: Id<T>, lookup?: Lookup): T
  get(id: Id, lookup?: Lookup): unknown {
    return this.#level.get(currentScope(), id, lookup)
  }

  /** The bean of an id once it is built, or `undefined` if nothing is bound. */
  getAsync<T>(id: Id<T>, lookup: OptionalLookup): Promise<T | undefined>
  /** The bean of an id, once it is built. */
  getAsync<T>(id: Id<T>, lookup?: Lookup): Promise<T>
  async getAsync(id: Id, lookup?: Lookup): Promise<unknown> {
    const level = this.#level
    return level
      .lookUp(id, (driver) => driver.getAsync(id, lookup))
      .catch((error: unknown) => {
        throw explainLookup(level, id, error)
      })
  }

  /** All the beans of an id, which may be none. */
  getAll<T>(id: Id<T>, lookup?: Lookup): T[] {
    return this.#level.lookUp(id, (driver) => driver.getAll(id, lookup)) as T[]
  }

  /** Whether this look-up would find a binding, here or in a parent. */
  has(id: Id, lookup?: Lookup): boolean {
    return this.#level.lookUp(id, (driver) => driver.has(id, lookup))
  }

  /** Fills the `@inject` properties of an object made with `new`, inherited ones too. */
  autowire<T extends object>(object: T): T {
    if (!isObject(object)) throw refusal('autowire', describe(object), 'an object')
    autowire(this.#level, object)
    return object
  }

  /** Builds, wires and initialises a class that is not bound. Nothing stays bound. */
  create<T>(type: Newable<T>): T {
    if (typeof type !== 'function') throw refusal('create', describe(type), 'a class')
    return create(this.#level, type) as T
  }

  /** Adds a singleton. Made in a test or a suite, it ends with that. */
  register<T>(id: Id<T>, bean: NoInfer<T>): void {
    checkId('register', id)
    const level = this.#level
    level.assertOpen()
    if (level.driver.bindings(id).length > 0) {
      throw new ContextError(
        `Cannot register ${nameOf(id)}: it is already bound in context ${level.label}. ` +
          'Unregister it first, or use app.override in a test.',
      )
    }
    level.driver.bindConstant(id, bean)
    // A bean gets its hooks when it is first provided.
    if (!(bean instanceof Promise)) level.driver.get(id)
  }

  /** Removes this context's bindings of an id, and destroys their beans. */
  async unregister(id: Id): Promise<void> {
    checkId('unregister', id)
    const level = this.#level
    level.assertOpen()
    if (level.driver.bindings(id).length === 0) {
      throw new ContextError(
        `Cannot unregister ${nameOf(id)}: it is not bound in context ${level.label} itself. ` +
          'Ask the context that binds it.',
      )
    }
    await level.driver.unbind(id)
  }

  /** Destroys and rebuilds a bean and all that hold it, in live layers too. */
  async reset(id: Id): Promise<void> {
    await reset(this.#level, id, layerIn(currentScope(), this.#level))
  }

  /** Calls every `onContextEvent` here, then the parent's. A failure does not stop the others. */
  async publish(event: object): Promise<void> {
    if (!isObject(event)) throw refusal('publish', describe(event), 'an object as the event')
    await publish(this.#level, event)
  }

  /** Runs the close and destroy hooks, holders first. A second call does nothing. */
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
    if (this.#level.closing && scope?.pinned && scope.level?.lineage.includes(this.#level)) return
    await closeWithOwnedParents(this.#level, reason)
  }
}

/** Closes a context, and the parents that were started for it alone. */
export function closeWithOwnedParents(level: Level, reason: string): Promise<void> {
  if (level.ownsParent && level.parent) return closeWithOwnedParents(level.parent, reason)
  return closeLevel(level, reason)
}

export function createContext(level: Level): ApplicationContext {
  return Reflect.construct(ApplicationContext, [level]) as ApplicationContext
}

export function isContext(value: unknown): value is ApplicationContext {
  return state.levels.has(value as object)
}

export function levelOf(caller: string, context: unknown): Level {
  const level = state.levels.get(context as object)
  if (!level) throw refusal(caller, describe(context), 'a started context')
  return level
}
