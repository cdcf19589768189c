import type { Container } from 'inversify'
import { intercept } from '../../support/patches.js'
import type { Ancestry, Reading } from './ancestry.js'
import { currentCall, takeBuild, type Call } from './calls.js'
import type { Id, Lookup } from './id.js'

/** A `BindingCache`'s answer when Inversify should build the bean itself. */
export const MISS: unique symbol = Symbol.for('context-harness.miss')

/** Takes the place of a binding's own cache, so that each caller can get another bean. */
export interface BindingCache {
  /** Whether a bean that is not kept can be built without asking `provide` first. */
  readonly isQuiet: boolean
  /** The caller's bean or a promise of it, or `MISS`. For a singleton, a miss opens its build. */
  provide(): unknown
  /** The caller's bean if it is built, or `MISS`. Only a shared one, if that is asked for. */
  peek(which?: 'shared'): unknown
  /** Whether the caller has an override for it. */
  isOverridden(): boolean
  /** Inversify built a bean that it will not keep. */
  produced(bean: unknown): void
  /** The bean that Inversify is to destroy as it unbinds, or `MISS`. */
  unbinding(call: Call): unknown
  /** The binding has left its container, and Inversify has destroyed that bean. */
  unbound(): void
}

/** One thing that a class or a resolved value declares that it needs. */
export interface Want {
  readonly id: Id
  readonly optional: boolean
}

export type Activation = (context: unknown, bean: unknown) => unknown
export type Deactivation = (bean: unknown) => unknown

/** A deactivation handler, or the name of a `@preDestroy` method. */
export type DestroyHook = Deactivation | string | symbol

/** The fields that a binding has in every major of Inversify. */
export interface RawBinding {
  readonly type: string
  readonly scope: string
  readonly serviceIdentifier: Id
  readonly moduleId?: number | undefined
  readonly onActivation: Activation | null | undefined
  readonly onDeactivation: Deactivation | null | undefined
}

/** Where a binding was found. */
export interface Site {
  /** The container that has it or, for a guest, the one that first asked for it. */
  readonly container: Container
  /** Whether it is in a container that no context has: a child of the application's own, or a plain parent. */
  readonly isGuest: boolean
  readonly ancestry: Ancestry
}

/**
 * One Inversify binding, whatever its major. The binding stays in its container, and Inversify
 * still plans and builds its beans. Only its cache is replaced, by a `BindingCache`.
 */
export abstract class Binding<Raw extends RawBinding = RawBinding> {
  abstract readonly lifetime: 'singleton' | 'constant' | 'transient' | 'alias'
  /** The class that it builds, if any. */
  abstract readonly type: Id | undefined
  /** The id that an alias stands for. */
  abstract readonly target: Id | undefined
  /** What it is made from: the class, the function or the constant. */
  abstract readonly source: unknown
  /** Whether its condition is Inversify's own for one name or one tag. */
  abstract readonly isNamed: boolean

  /** The singleton that the container had built before it was intercepted. */
  prebuilt: { readonly bean: unknown } | undefined
  cache!: BindingCache
  /** Whether a plan has ever picked it. */
  wasChosen = false

  // The real values of the raw binding's fields, whose accessors may show Inversify other values.
  protected kind: string
  protected scope: string
  protected activation: Activation | null | undefined

  #masks = 0
  #isShownToUnbind = false
  /** Set during `request`, and holds its answer once there is one. */
  #request: { answer: unknown; readonly proceeds: () => boolean } | undefined

  constructor(
    protected readonly raw: Raw,
    readonly site: Site,
  ) {
    this.kind = raw.type
    this.scope = raw.scope
    this.activation = raw.onActivation
  }

  get id(): Id {
    return this.raw.serviceIdentifier
  }

  get moduleId(): number | undefined {
    return this.raw.moduleId
  }

  /** Whether its bean is a function that makes others, in the container that first asked for it. */
  get isFactory(): boolean {
    return this.kind === 'Factory' || this.kind === 'Provider'
  }

  /** Whether its bean lasts for one look-up. Its lifetime is then that of a transient. */
  get isPerRequest(): boolean {
    return this.scope === 'Request'
  }

  /** Whether it has a name, a tag or another condition. The default condition reads nothing of a request. */
  get constrained(): boolean {
    let hasRead = false
    const get = (request: object, key: PropertyKey): unknown => (
      (hasRead = true),
      Reflect.get(request, key)
    )
    return !this.matches(undefined, { get }) || hasRead
  }

  /** Whether one bean is kept and handed to all who ask. */
  get isKept(): boolean {
    const { lifetime } = this
    return lifetime === 'singleton' || lifetime === 'constant'
  }

  /** Whether the latest plan for it has left out what it needs, so that it cannot be built there. */
  get isUnplanned(): boolean {
    return false
  }

  /** Whether two requesters could get beans that are built from different things, as far as plans have shown. */
  get variesWithRequester(): boolean {
    return this.wasRead('ancestors') || (this.wasRead('name') && !this.isNamed)
  }

  /** Whether only a real requester can have it built right. */
  get needsRequester(): boolean {
    return this.variesWithRequester || this.wasRead('name')
  }

  get isMasked(): boolean {
    return this.#masks > 0
  }

  /** Whether its condition accepts a look-up. The condition sees the request through `traps`. */
  abstract matches(lookup: Lookup | undefined, traps?: ProxyHandler<object>): boolean
  abstract wants(): Want[]
  /** In the order in which this Inversify calls them. */
  abstract destroyHooks(bean: unknown): DestroyHook[]
  /** Makes it a plain binding again, cold unless it is given a bean to keep. */
  abstract release(kept?: { readonly bean: unknown }): void
  /** Asks a container for exactly this binding. No middleware sees that. */
  protected abstract ask(container: Container): void
  /** From now on, it is planned as a constant for a caller who has overridden it. */
  protected abstract interceptType(): void

  wasRead(reading: Reading): boolean {
    return this.site.ancestry.has(this.id, reading)
  }

  /**
   * Gets its bean, or a promise of it, in a look-up of its own. Once that is planned, `proceeds`
   * may call it off. The answer is then `MISS`, as it is if the plan has failed for the same reason.
   */
  request(container = this.site.container, proceeds = (): boolean => true): unknown {
    const outer = this.#request
    let hasProceeded = false
    const request = (this.#request = {
      answer: MISS as unknown,
      proceeds: () => (hasProceeded ||= proceeds()),
    })
    try {
      this.ask(container)
    } catch (error) {
      // The look-up is sync, so that it fails at once. It also throws if the bean is a promise.
      if (request.answer === MISS && request.proceeds()) throw error
    } finally {
      this.#request = outer
    }
    return request.answer
  }

  /** Keeps what it needs out of the plans of those who have overridden it. Returns the way to end that. */
  mask(): () => void {
    this.interceptType()
    this.#masks++
    return () => this.#masks--
  }

  /** It is no longer in its container. */
  removed(): void {
    if (this.#isShownToUnbind) this.cache.unbound()
    this.#isShownToUnbind = false
  }

  protected get isMaskedForCaller(): boolean {
    return this.#masks > 0 && !isCopying() && this.cache.isOverridden()
  }

  /** Inversify is reading the cache. */
  protected read(): unknown {
    const call = currentCall()
    if (call && call.purpose !== 'look-up') {
      if (!this.isKept) return MISS
      if (call.purpose === 'copy') return this.cache.peek('shared')
      const bean = this.cache.unbinding(call)
      this.#isShownToUnbind ||= bean !== MISS
      return bean
    }
    const request = this.#request
    if (request && !request.proceeds()) throw MISS
    const bean = this.cache.provide()
    if (request) request.answer = bean
    return bean
  }

  /** Inversify is writing a singleton to the cache. Returns what the requester is to get, if it was expected. */
  protected write(built: unknown): unknown {
    const build = takeBuild(this)
    const bean = build ? build.finish(built) : MISS
    if (this.#request) this.#request.answer = bean
    return bean
  }

  /**
   * Shows Inversify the scope 'Singleton' while `posesAsSingleton` holds, so that it reads the cache.
   * While `isUncached` holds it would not, and so each bean is reported as it is activated.
   */
  protected interceptScope(posesAsSingleton: () => boolean, isUncached: () => boolean): void {
    const reporting: Activation = (context, built) => {
      const override = this.cache.isQuiet ? MISS : this.cache.provide()
      if (override !== MISS) return override
      const { activation } = this
      const bean = activation ? activation(context, built) : built
      this.cache.produced(bean)
      return bean
    }
    const scope = (): string => (posesAsSingleton() ? 'Singleton' : this.scope)
    intercept(this.raw, 'scope', scope, (given) => this.amend(() => (this.scope = given)))
    const activation = (): Binding['activation'] => (isUncached() ? reporting : this.activation)
    intercept(this.raw, 'onActivation', activation, (given) =>
      this.amend(() => (this.activation = given)),
    )
  }

  /** Makes the change of a call that follows `bind`, such as `inSingletonScope`. */
  protected amend(change: () => void): void {
    change()
  }
}

/** Whether Inversify is cloning bindings, which must then look as they were written. */
export function isCopying(): boolean {
  return currentCall()?.purpose === 'copy'
}
