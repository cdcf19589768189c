import type { Container, ContainerModule } from 'inversify'
import { processGlobal } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { privateField } from '../../support/private-field.js'
import { WeakBag } from '../../support/weak-bag.js'
import { Ancestry } from './ancestry.js'
import { bindTransient } from './bind.js'
import { MISS, type Binding, type Site } from './binding.js'
import { currentCall, during, type Call, type Purpose } from './calls.js'
import type { Id, Lookup, Newable } from './id.js'
import type { Aspect, Listener } from './listener.js'
import { WantIndex } from './wants.js'

/** An id's bindings and handlers at one moment. Only the driver of its major can read it. */
export interface Saved<Raw = object, Handlers = unknown> {
  readonly id: Id
  readonly raws: readonly Raw[]
  readonly handlers: Handlers
}

/** A call on a container, with the driver of the nearest context at or above that container. */
export interface DrivenCall extends Call {
  readonly driver: Driver | undefined
  /** Whether the container is one that the driver made for itself. */
  readonly isPrivate: boolean
}

/** The bean that a binding is to keep when it is a plain one again. */
type Keep = (binding: Binding) => { readonly bean: unknown } | undefined

const registry = processGlobal('drivers', () => ({
  byContainer: new WeakMap<object, Driver>(),
  byRaw: privateField<{ readonly driver: Driver; readonly binding: Binding }>(),
  private: new WeakSet<object>(),
  /** Those that have a masked binding. */
  masking: new Set<Driver>(),
  /** Goes up whenever a container gets or loses its driver. */
  generation: 0,
}))

export function driverOf(container: object): Driver | undefined {
  return registry.byContainer.get(container)
}

export function driversGeneration(): number {
  return registry.generation
}

export function callOn(
  container: object,
  purpose: Purpose,
  driver: Driver | undefined,
): DrivenCall {
  const isPrivate = registry.private.has(container)
  return { purpose, container: container as Container, driver, isPrivate }
}

/** The look-up that is on the stack, if one is. */
export function currentLookUp(): DrivenCall | undefined {
  const call = currentCall() as DrivenCall | undefined
  return call?.purpose === 'look-up' ? call : undefined
}

/** Runs a look-up, with plans that suit the caller's overrides. */
export function lookingUp<T>(call: DrivenCall, id: Id, isRequired: boolean, work: () => T): T {
  call.driver?.listener.lookingUp(id, call, isRequired)
  if (registry.masking.size > 0) for (const driver of registry.masking) driver.planForCaller()
  return during(call, work)
}

/** One container, behind an interface that is the same for Inversify 6, 7 and 8. */
export abstract class Driver<Raw extends object = object, Handlers = unknown> {
  readonly ancestry: Ancestry
  listener!: Listener
  protected readonly patches = new Patches()

  readonly #site: Site
  readonly #wants = new WantIndex()
  readonly #guests = new WeakBag<Raw>()
  readonly #autobound = new WeakSet<Raw>()
  #attached = false
  #restoring = false
  #masks = 0
  #plannedFor: object | undefined

  constructor(
    readonly container: Container,
    parent: Driver | undefined,
  ) {
    this.ancestry = new Ancestry(parent?.ancestry)
    this.#site = { container, isGuest: false, ancestry: this.ancestry }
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
  abstract propertyCarrier(
    types: readonly object[],
    takes: (key: PropertyKey) => boolean,
  ): Newable<object>
  /** Plans a look-up and builds nothing. That binds what binds itself, and tries conditions. */
  abstract rehearse(what: Binding | Id): void
  protected abstract rawBindings(id: Id): Raw[]
  /** The bindings that a look-up on any container would choose from. */
  protected abstract rawBindingsFrom(container: Container, id: Id): Iterable<Raw>
  protected abstract setRawBindings(id: Id, raws: readonly Raw[]): void
  protected abstract handlersOf(id: Id): Handlers
  protected abstract setHandlers(id: Id, handlers: Handlers): void
  protected abstract wrap(raw: Raw, site: Site): Binding
  protected abstract watch(): void
  protected abstract clearPlans(): void

  /** This container's own bindings of an id. */
  bindings(id: Id): Binding[] {
    return this.#attached ? this.rawBindings(id).map((raw) => this.adopt(raw)) : []
  }

  allBindings(): Binding[] {
    return this.ids().flatMap((id) => this.bindings(id))
  }

  /** This container's bindings that declare a need for an id. */
  wanting(id: Id): Binding[] {
    return this.#wants.wanting(id)
  }

  /** The bindings of other containers that its look-ups have come across, and that are still alive. */
  guests(): Binding[] {
    return this.interceptedAmong(this.#guests.items()).filter(({ site }) => site.isGuest)
  }

  /** The bindings of an id that a guest's container sees. */
  bindingsFrom(container: Container, id: Id): Binding[] {
    return [...this.rawBindingsFrom(container, id)].map((raw) => this.receive(raw, container))
  }

  /** Intercepts a binding that a look-up on `container` has come across, unless it is intercepted already. */
  receive(raw: Raw, container: Container): Binding {
    const known = registry.byRaw.get(raw)
    if (known) return known.binding
    this.#guests.add(raw)
    return this.#intercept(raw, { container, isGuest: true, ancestry: this.ancestry })
  }

  /** Returns a function that builds an unbound class, in a child container that nobody else sees. */
  builder(id: Id, type: Newable): () => unknown {
    const child = this.createChild()
    registry.private.add(child)
    bindTransient(child, id, type)
    return () => child.get(id as Newable)
  }

  /** Lets a binding be overridden though what it needs is not bound. Returns the way to end that. */
  mask(binding: Binding): () => void {
    const unmask = binding.mask()
    this.#masks++
    registry.masking.add(this)
    this.clearPlans()
    return () => {
      unmask()
      if (--this.#masks === 0) registry.masking.delete(this)
      this.clearPlans()
    }
  }

  /** The same for a binding that every caller has overridden, for good. */
  maskForAll(binding: Binding): void {
    binding.mask()
    this.clearPlans()
  }

  planForCaller(): void {
    const viewer = this.listener.viewer()
    if (viewer !== this.#plannedFor) this.clearPlans()
    this.#plannedFor = viewer
  }

  save(id: Id): Saved {
    return { id, raws: this.rawBindings(id), handlers: this.handlersOf(id) }
  }

  /** Puts an id back as it was saved, perhaps by an earlier driver. It destroys no bean. */
  restore(saved: Saved): void {
    const { id, raws, handlers } = saved as Saved<Raw, Handlers>
    const leaving = this.interceptedAmong(this.rawBindings(id))
    this.quietly(() => {
      this.setRawBindings(id, raws)
      this.setHandlers(id, handlers)
    })
    for (const binding of leaving) this.#wants.delete(binding)
    for (const binding of this.bindings(id)) this.#wants.add(binding)
    this.forgetPlans()
  }

  remove(binding: Binding): void {
    this.#keepOnly(binding.id, (raw) => registry.byRaw.get(raw)?.binding !== binding)
  }

  /** Takes out what the container has bound for an id by itself. */
  removeAutobound(id: Id): void {
    const isByHand = (raw: Raw): boolean => !this.#autobound.has(raw)
    if (!this.rawBindings(id).every(isByHand)) this.#keepOnly(id, isByHand)
  }

  attach(listener: Listener): void {
    this.listener = listener
    this.#attached = true
    this.allBindings()
    // Plans made before now have each binding's real scope built in.
    this.clearPlans()
    this.watch()
    registry.byContainer.set(this.container, this)
    registry.generation++
    this.patches.around(this.container, 'snapshot', () => listener.snapshot())
    this.patches.around(this.container, 'restore', (proceed) => {
      if (listener.restore()) return
      const own = this.#ownRaws()
      // It throws if there is no snapshot at all, and then nothing has changed.
      proceed()
      listener.replaced()
      this.#release(own)
    })
  }

  /** Hands the container back as a plain one. Its singletons are cold, unless `keep` has them. */
  detach(keep?: Keep): void {
    if (this.#attached) this.#release(this.#ownRaws(), keep)
  }

  protected adopt(raw: Raw): Binding {
    const known = registry.byRaw.get(raw)
    if (known?.binding.site === this.#site) return known.binding
    // It was a guest until now, or a snapshot has brought it back from the time of an earlier context.
    const bean = known ? known.binding.cache.peek('shared') : MISS
    known?.binding.release(bean === MISS ? undefined : { bean })
    const binding = this.#intercept(raw, this.#site)
    this.#wants.add(binding)
    return binding
  }

  /** A binding is about to be added. */
  protected adding(id: Id, raw: Raw, isAutobound: boolean): void {
    if (isAutobound && !this.#restoring) {
      this.#autobound.add(raw)
      this.listener.autobound()
    } else this.changing(id, 'bindings')
    const binding = this.adopt(raw)
    if (!isAutobound && !this.#restoring) this.listener.added(binding)
    this.#wants.add(binding)
  }

  /** Runs `work`, which takes these bindings out. */
  protected removing<T>(raws: readonly Raw[], work: () => T): T {
    const result = work()
    for (const binding of this.#restoring ? [] : this.interceptedAmong(raws)) {
      this.#wants.delete(binding)
      binding.removed()
      this.listener.removed(binding)
    }
    return result
  }

  protected interceptedAmong(raws: readonly Raw[]): Binding[] {
    return raws.flatMap((raw) => registry.byRaw.get(raw)?.binding ?? [])
  }

  protected changing(id: Id, aspect: Aspect): void {
    if (this.#restoring) return
    this.listener.changing(id, aspect)
    this.forgetPlans()
  }

  /** Makes changes that the listener does not hear of. */
  protected quietly(work: () => void): void {
    const outer = this.#restoring
    this.#restoring = true
    try {
      work()
    } finally {
      this.#restoring = outer
    }
  }

  protected forgetPlans(): void {
    this.clearPlans()
    this.ancestry.forget()
  }

  #ownRaws(): Raw[] {
    return this.ids().flatMap((id) => this.rawBindings(id))
  }

  #release(own: readonly Raw[], keep?: Keep): void {
    for (const raw of [...own, ...this.#guests.items()]) {
      const known = registry.byRaw.get(raw)
      if (known?.driver !== this) continue
      known.binding.release(keep?.(known.binding))
      registry.byRaw.delete(raw)
    }
    this.patches.revert()
    this.clearPlans()
    registry.byContainer.delete(this.container)
    registry.generation++
    this.#attached = false
  }

  #keepOnly(id: Id, keeps: (raw: Raw) => boolean): void {
    this.restore({ ...this.save(id), raws: this.rawBindings(id).filter(keeps) })
  }

  #intercept(raw: Raw, site: Site): Binding {
    const binding = this.wrap(raw, site)
    registry.byRaw.set(raw, { driver: this, binding })
    binding.cache = this.listener.cacheFor(binding)
    return binding
  }
}
