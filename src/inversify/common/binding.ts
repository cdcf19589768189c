import { isThenable } from '../../support/values.js'
import type { Id, Lookup } from './id.js'

/** A tap's answer when Inversify should build the bean itself. */
export const MISS: unique symbol = Symbol.for('context-harness.miss')

/** Thrown by a trial build whose dependencies vary with who asks for the bean. */
export const NEEDS_ASKER: unique symbol = Symbol.for('context-harness.needs-asker')

const CAPTURED = Symbol('the promise of an async bean was captured')

/** Stands where a binding's cache was: Inversify asks it for the bean. */
export interface Tap {
  /** A singleton's bean. For any other lifetime, its override or `MISS`. */
  provide(): unknown
  /** Inversify began to build a bean that it will not keep. */
  entered(): void
  /** Inversify built a bean that it will not keep. */
  produced(bean: unknown): void
  /** The binding is being removed, and Inversify would destroy its bean now. */
  unbinding(): unknown
}

/** One thing that a class or a resolved value declares that it needs. */
export interface Want {
  readonly id: Id
  readonly optional: boolean
}

export type Activation = (context: unknown, bean: unknown) => unknown
export type Deactivation = (bean: unknown) => unknown

/** The destroy hooks of one bean, in Inversify's order. */
export interface DestroyHooks {
  readonly deactivations: readonly Deactivation[]
  readonly preDestroy: readonly (string | symbol)[]
}

/**
 * One Inversify binding, whatever its major. The binding stays in its container, and Inversify
 * still builds its beans. Only the cache moves out, to a tap.
 */
export abstract class Binding {
  abstract readonly id: Id
  abstract readonly lifetime: 'singleton' | 'constant' | 'transient' | 'alias'
  /** The class that it builds, if any. */
  abstract readonly type: Id | undefined
  /** The id that an alias stands for. */
  abstract readonly target: Id | undefined
  /** What it is made from: the class, the function or the constant. */
  abstract readonly source: unknown
  /** Whether its bean is a function that makes others. */
  abstract readonly isFactory: boolean
  abstract readonly moduleId: number | undefined
  /** Whether it has a name, a tag or another condition. */
  abstract readonly constrained: boolean
  /** The singleton that the container had built before it was tapped. */
  prebuilt: { readonly bean: unknown } | undefined
  tap!: Tap

  /** Set from the start of `build` until Inversify reads the cache, which must then miss. */
  protected entering = false
  protected onTrial = false
  #capturing = false
  #promise: PromiseLike<unknown> | undefined

  /** Whether one bean is kept and handed to all who ask. */
  get isKept(): boolean {
    const { lifetime } = this
    return lifetime === 'singleton' || lifetime === 'constant'
  }

  abstract matches(lookup: Lookup | undefined): boolean
  abstract wants(): Want[]
  abstract destroyHooks(bean: unknown): DestroyHooks
  /** Makes it a plain binding again, cold unless it is given a bean to keep. */
  abstract release(kept?: { readonly bean: unknown }): void
  /** Asks the binding's own container for exactly this binding. */
  protected abstract request(): unknown

  /**
   * Builds a new singleton, in a request of its own on the container that declares it. So a
   * child's bindings never reach it, and the caller sees where its build begins and ends.
   */
  build(trial: boolean): unknown {
    this.entering = this.#capturing = true
    this.onTrial = trial
    try {
      return this.request()
    } catch (error) {
      if (error !== CAPTURED) throw error
      return this.#promise
    } finally {
      this.entering = this.#capturing = this.onTrial = false
      this.#promise = undefined
    }
  }

  /** For beans whose cache is out of reach: reports each, or swaps it for its override. */
  protected tappedActivation(own: () => Activation | null | undefined): Activation {
    return (context, built) => {
      const override = this.tap.provide()
      if (override !== MISS) return override
      const activation = own()
      const bean = activation ? activation(context, built) : built
      if (!isThenable(bean)) this.tap.produced(bean)
      return bean
    }
  }

  /** Inversify is writing to the cache. */
  protected stored(bean: unknown): void {
    if (!this.#capturing || !isThenable(bean)) return
    // A sync `get` would drop this promise and throw, and `getAsync` would hide sync failures.
    this.#promise = bean
    throw CAPTURED
  }
}
