import type { Binding, BindingCache } from '../../inversify/common/binding.js'
import { nameOf, type Id } from '../../inversify/common/id.js'
import { WeakBag } from '../../support/weak-bag.js'
import type { Layer } from './layer.js'
import type { RunningContext } from './running-context.js'

/** A binding's place in a context. It has one shared bean, and may have another in each layer. */
export class Slot {
  /** The bindings that its beans have added as they were built, as a server does for its controllers. */
  added: Binding[] = []
  #transients: WeakBag<object> | undefined
  #watchers: Map<Layer, (value: unknown) => void> | undefined

  constructor(
    readonly binding: Binding,
    readonly context: RunningContext,
    /** The layer that bound it by hand, and with which it ends. */
    readonly boundIn: Layer | undefined,
  ) {}

  get name(): string {
    return nameOf(this.binding.id)
  }

  /** Whether the binding is in a container that no context has, such as a child for one request. */
  get isGuest(): boolean {
    return this.binding.site.isGuest
  }

  /** Whether its binding is in its own context's container. */
  get isDeclared(): boolean {
    return !this.isGuest && this.binding.site.container === this.context.driver.container
  }

  get isWatched(): boolean {
    return this.#watchers !== undefined && this.#watchers.size > 0
  }

  /** The objects that it has provided and not kept, as far as they are traced and still alive. */
  get transients(): object[] {
    return this.#transients?.items() ?? []
  }

  recordTransient(value: object): void {
    ;(this.#transients ??= new WeakBag()).add(value)
  }

  /** Has `watcher` told of each new object that it provides in a layer, until that ends. */
  watch(layer: Layer, watcher: (value: unknown) => void): void {
    this.#watchers = new Map(this.#watchers).set(layer, watcher)
    layer.onEnd(() => this.#watchers?.delete(layer))
  }

  notify(layer: Layer | undefined, value: unknown): void {
    if (!layer || !this.#watchers) return
    this.notify(layer.parent, value)
    this.#watchers.get(layer)?.(value)
  }
}

export function slotOf(binding: Binding): Slot {
  return binding.cache as BindingCache & Slot
}

/** The slots of an id in the nearest context that binds it. */
export function slotsOf(context: RunningContext, id: Id): Slot[] {
  return context.bindingsOf(id).map(slotOf)
}

/** The slots that a slot's class or resolved value declares that it needs. */
export function slotsWantedBy({ binding, context }: Slot): Slot[] {
  const { container, isGuest } = binding.site
  const bindingsOf = (id: Id): Binding[] =>
    isGuest ? context.driver.bindingsFrom(container, id) : context.bindingsOf(id)
  return binding.wants().flatMap(({ id }) => bindingsOf(id).map(slotOf))
}

export function describeChain(chain: readonly Slot[]): string {
  const names = chain.map(({ name }) => name)
  if (names.length > 12) names.splice(5, names.length - 10, `(${names.length - 10} more)`)
  return names.join(' → ')
}
