import type { Container, ContainerModule } from 'inversify'
import { Patches, type Method } from '../../support/patches.js'
import { isThenable } from '../../support/values.js'
import type { Binding, Tap } from './binding.js'
import type { Id, Lookup, Newable } from './id.js'

/** Hears of every change to a container's bindings. */
export interface Listener {
  tap(binding: Binding): Tap
  /** The bindings or handlers of this id are about to change. */
  changing(id: Id): void
  /** The container bound a class by itself, on demand. */
  autobound(): void
  snapshot(): void
  /** Answers false when the snapshot to restore is older than this listener. */
  restore(): boolean
  /** Such an old snapshot replaced every binding, and the driver let go of the container. */
  replaced(): void
}

/** The part of a container that looks alike in every major. */
interface Binder {
  bind(id: Id): {
    toConstantValue(value: unknown): unknown
    to(type: Newable): { inTransientScope(): unknown }
  }
}

export type Handlers = Readonly<Record<'activations' | 'deactivations', readonly Method[]>>

/** An id's bindings and handlers at one moment. */
export interface Saved {
  readonly id: Id
  readonly raws: readonly object[]
  readonly handlers: Handlers
}

const tapped = new WeakMap<object, { readonly driver: Driver; readonly binding: Binding }>()

/** Set while Inversify unbinds: a cache read then means "destroy", not "provide". */
let unbinding: { driver: Driver; results: unknown[] } | undefined

/** One container, behind an interface that is the same for Inversify 6, 7 and 8. */
export abstract class Driver<Raw extends object = object> {
  readonly container: Container
  protected listener!: Listener
  protected readonly patches = new Patches()
  #attached = false
  #restoring = false

  constructor(container: Container) {
    this.container = container
  }

  /** Whether every `get` must go through the container, because user code watches it. */
  abstract readonly observed: boolean
  /** Whether Inversify can hand out `null` as a bean. */
  abstract readonly providesNull: boolean
  abstract ids(): Id[]
  abstract get(id: Id, lookup?: Lookup): unknown
  abstract getAsync(id: Id, lookup?: Lookup): Promise<unknown>
  abstract getAll(id: Id, lookup?: Lookup): unknown[]
  abstract has(id: Id, lookup?: Lookup): boolean
  abstract load(module: ContainerModule): Promise<void>
  abstract unbind(id: Id): Promise<void>
  abstract createChild(): Container
  /** A class with no constructor and no hooks, and the injected properties of a whole hierarchy. */
  abstract propertyCarrier(types: readonly object[]): Newable<object>
  protected abstract rawBindings(id: Id): Raw[]
  protected abstract setRawBindings(id: Id, raws: Raw[]): void
  protected abstract handlersOf(id: Id): Handlers
  protected abstract setHandlers(id: Id, handlers: Handlers): void
  protected abstract wrap(raw: Raw): Binding
  protected abstract watch(): void

  /** This container's own bindings of an id. */
  bindings(id: Id): Binding[] {
    return this.#attached ? this.rawBindings(id).map((raw) => this.adopt(raw)) : []
  }

  allBindings(): Binding[] {
    return this.ids().flatMap((id) => this.bindings(id))
  }

  bindConstant(id: Id, value: unknown): void {
    ;(this.container as Binder).bind(id).toConstantValue(value)
  }

  /** Returns a function that builds an unbound class, in a child container that nobody else sees. */
  builder(id: Id, type: Newable): () => unknown {
    const child = this.createChild()
    ;(child as Binder).bind(id).to(type).inTransientScope()
    return () => child.get(id as Newable)
  }

  save(id: Id): Saved {
    return { id, raws: this.rawBindings(id), handlers: this.handlersOf(id) }
  }

  /** Puts an id back as it was saved, perhaps by an earlier driver. It destroys no bean. */
  restore({ id, raws, handlers }: Saved): void {
    this.#restoring = true
    try {
      this.setRawBindings(id, raws as Raw[])
      this.setHandlers(id, handlers)
      this.bindings(id)
    } finally {
      this.#restoring = false
    }
  }

  remove(binding: Binding): void {
    const saved = this.save(binding.id)
    this.restore({
      ...saved,
      raws: saved.raws.filter((raw) => tapped.get(raw)?.binding !== binding),
    })
  }

  attach(listener: Listener): void {
    this.listener = listener
    this.#attached = true
    this.allBindings()
    this.watch()
    this.patches.around(this.container, 'snapshot', () => listener.snapshot())
    this.patches.around(this.container, 'restore', (proceed) => {
      if (listener.restore()) return
      listener.replaced()
      this.detach()
      proceed()
    })
  }

  /** Hands the container back as a plain one. Its singletons are cold, unless `keep` has them. */
  detach(keep?: (binding: Binding) => { readonly bean: unknown } | undefined): void {
    for (const raw of this.#attached ? this.ids().flatMap((id) => this.rawBindings(id)) : []) {
      const binding = this.adopt(raw)
      binding.release(keep?.(binding))
      tapped.delete(raw)
    }
    this.patches.revert()
    this.#attached = false
  }

  /** Called on each cache read. Answers true if the read comes from an unbind. */
  isUnbinding(binding: Binding): boolean {
    if (!unbinding) return false
    const call = unbinding
    // A child's unbind also reads its parent's bindings, whose beans are not its to destroy.
    if (call.driver !== this) return true
    unbinding = undefined
    try {
      call.results.push(binding.tap.unbinding())
    } finally {
      unbinding = call
    }
    return true
  }

  protected adopt(raw: Raw): Binding {
    const known = tapped.get(raw)
    if (known?.driver === this) return known.binding
    // A snapshot has brought it back from the time of an earlier context.
    known?.binding.release()
    const binding = this.wrap(raw)
    tapped.set(raw, { driver: this, binding })
    binding.tap = this.listener.tap(binding)
    return binding
  }

  protected changing(id: Id): void {
    if (!this.#restoring) this.listener.changing(id)
  }

  /** Runs one of Inversify's ways to unbind, and waits for the destroy hooks if it is async. */
  protected whileUnbinding(work: () => unknown): unknown {
    const outer = unbinding
    const results: unknown[] = []
    unbinding = { driver: this, results }
    try {
      const result = work()
      if (!isThenable(result)) return result
      return Promise.all([result, ...results]).then(([first]) => first)
    } finally {
      unbinding = outer
    }
  }
}

/** Refuses a container or a binding that lacks a member which the drivers lean on. */
export function expectMembers(what: string, target: unknown, members: readonly string[]): void {
  const missing = members.filter((member) => !(member in Object(target)))
  if (missing.length === 0) return
  throw new Error(
    `This Inversify is not built as expected: its ${what} has no ${missing.join(', ')}. ` +
      'Install a version that context-harness supports: 6.0.2 to 8.',
  )
}

/** The part of reflect-metadata that is read here. Inversify's users have it loaded. */
export const metadata = Reflect as unknown as {
  getMetadata(key: string, target: object): unknown
  getOwnMetadata(key: string, target: object): unknown
  defineMetadata(key: string, value: unknown, target: object): void
}

/** Opens a `LazyServiceIdentifier`. */
export function unwrapId(id: unknown): Id {
  const lazy = id as { unwrap?: () => Id } | undefined
  return typeof lazy === 'object' && lazy.unwrap ? lazy.unwrap() : (id as Id)
}
