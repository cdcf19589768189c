import { isOfRunningFile, type Layer } from './layer.js'
import type { Slot } from './slot.js'

/** What is known of a bean once it is built. */
export interface Finish {
  readonly value: unknown
  /** Whether no live bean in sight provides this object already, so that this one calls its hooks. */
  readonly isFirstOwner: boolean
  /** The time that its build took, less that of the beans built for it. */
  readonly ms: number
  readonly isAsync?: boolean
}

/** Something that a bean has begun as it was built or started, and that may go on by itself. */
export interface Background {
  readonly kind: 'interval' | 'timeout' | 'listener' | 'connection' | 'server'
  readonly callback?: unknown
}

/** One object that a slot provides, from the start of its build to its destruction. */
export class Bean {
  /** Whether it was put here by a test, who remains its owner. */
  readonly isOverride: boolean
  /** Whether another requester could have had it built from other things. */
  readonly isRequesterSpecific: boolean

  /** Whether it was built at its first use, and not by the start. */
  readonly isLazy: boolean

  readonly background: Background[] = []
  /** Whether code that no build surrounds has asked for it. */
  wasLookedUpLate = false

  readonly #holds = new Set<Slot>()
  #layer: Layer | undefined
  #state: 'building' | 'built' | 'dropped' = 'building'
  #order = 0
  #isSpent = false
  /** The serial of the layer from which the application last asked for it. */
  #seenFrom: number | 'all' | undefined
  #finish: Finish = { value: undefined, isFirstOwner: false, ms: 0 }

  constructor(
    readonly slot: Slot,
    layer: Layer | undefined,
    origin: 'binding' | 'requester' | 'override' = 'binding',
  ) {
    this.isOverride = origin === 'override'
    this.isRequesterSpecific = origin === 'requester'
    this.isLazy = slot.context.state !== 'starting'
    this.#layer = layer
  }

  /** Where it lives: the innermost layer that it holds something of. None means that it is shared. */
  get layer(): Layer | undefined {
    return this.#layer
  }

  get state(): 'building' | 'built' | 'dropped' {
    return this.#state
  }

  get value(): unknown {
    return this.#finish.value
  }

  get isFirstOwner(): boolean {
    return this.#finish.isFirstOwner
  }

  get ms(): number {
    return this.#finish.ms
  }

  get isAsync(): boolean {
    return this.#finish.isAsync ?? false
  }

  /** Its place in the order of creation. What it was built from comes earlier. */
  get order(): number {
    return this.#order
  }

  /** The slots whose beans it was handed. */
  get holds(): ReadonlySet<Slot> {
    return this.#holds
  }

  /** Whether Inversify has destroyed it already, though it may still be in its slot. */
  get isSpent(): boolean {
    return this.#isSpent
  }

  /** Whether the application has asked for it in this layer or one around it, as far as is remembered. */
  wasSeenFrom(layer: Layer | undefined): boolean {
    const seen = this.#seenFrom
    if (seen === 'all' || !layer) return seen !== undefined
    return layer.nearest(({ serial }) => serial === seen) !== undefined
  }

  /** Whether the application has asked for it outside any layer, or in a layer of the running file. */
  get wasSeenInFile(): boolean {
    return this.#seenFrom === 'all' || isOfRunningFile(this.#seenFrom ?? 0)
  }

  /** What was looked up outside any layer is there for all of them. */
  seenFrom(layer: Layer | undefined): void {
    if (this.#seenFrom !== 'all') this.#seenFrom = layer ? layer.serial : 'all'
  }

  forgetLookUps(): void {
    this.#seenFrom = undefined
  }

  /** Records that it was handed a slot's bean. While it is built, it moves in to that bean's layer. */
  hold(slot: Slot, layer: Layer | undefined): void {
    this.#holds.add(slot)
    if (this.#state === 'building' && layer && layer.depth > (this.#layer?.depth ?? 0)) {
      this.#layer = layer
    }
  }

  finish(finish: Finish): void {
    this.#finish = finish
    this.#state = 'built'
  }

  place(order: number): void {
    this.#order = order
  }

  spend(): void {
    this.#isSpent = true
  }

  drop(): void {
    this.#state = 'dropped'
  }
}
