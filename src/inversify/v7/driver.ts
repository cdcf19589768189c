import type { Container, ContainerModule } from 'inversify'
import type { Method } from '../../support/patches.js'
import type { Binding, Site } from '../common/binding.js'
import { Driver } from '../common/driver.js'
import { isId, type Id, type Lookup, type Newable } from '../common/id.js'
import { basePrototypeOf, metadata } from '../common/internals.js'
import type { Aspect } from '../common/listener.js'
import { V7Binding } from './binding.js'
import { v7HabitsOf } from './habits.js'
import { HandlerList, type HandlerEntry } from './handlers.js'
import { CLASS_METADATA, classWith, containerLike, REHEARSAL, servicesOf } from './internals.js'
import type { ClassMetadata, HandlerService, Services, V7Api, V7Raw } from './internals.js'
import { stored } from './stand-in.js'
import { FIND_DRIVER, watchV7Calls } from './watch-calls.js'

type Entries = readonly (readonly HandlerEntry[])[]

/** Drives Inversify 7 and 8, which have the same insides. */
export class V7Driver extends Driver<V7Raw, Entries> {
  readonly observed = false
  readonly providesNull = true
  readonly #api: V7Api
  readonly #services: Services
  #handlerLists: HandlerList[] = []

  constructor(container: Container, parent: Driver | undefined) {
    super(container, parent)
    this.#api = container as unknown as V7Api
    this.#services = servicesOf(container)
  }

  ids(): Id[] {
    return [...this.#services.bindingService.getNonParentBoundServices()]
  }

  get(id: Id, lookup?: Lookup): unknown {
    return this.#api.get(id, lookup)
  }

  getAsync(id: Id, lookup?: Lookup): Promise<unknown> {
    return this.#api.getAsync(id, lookup)
  }

  getAll(id: Id, lookup?: Lookup): unknown[] {
    return this.#api.getAll(id, lookup)
  }

  has(id: Id, lookup?: Lookup): boolean {
    return this.#api.isBound(id, lookup)
  }

  load(module: ContainerModule): Promise<void> {
    return this.#api.loadAsync ? this.#api.loadAsync(module) : this.#api.load(module)
  }

  unbind(id: Id): Promise<void> {
    return this.#api.unbindAsync ? this.#api.unbindAsync(id) : this.#api.unbind(id)
  }

  createChild(): Container {
    return containerLike(basePrototypeOf(this.container), this.container) as unknown as Container
  }

  propertyCarrier(types: readonly object[], takes: (key: PropertyKey) => boolean): Newable<object> {
    const properties = types.flatMap((type) => [
      ...((metadata.getOwnMetadata(CLASS_METADATA, type) as ClassMetadata | undefined)
        ?.properties ?? []),
    ])
    return classWith(new Map(properties.filter(([key]) => takes(key))))
  }

  rehearse(what: Binding | Id): void {
    const base = basePrototypeOf(this.container) as V7Api
    // A new value each time, since a plan that is cached would be carried out.
    const [id, value] = isId(what) ? [what, []] : [what.id, [what]]
    try {
      base.get.call(this.container, id, { tag: { key: REHEARSAL, value } })
    } catch {
      // It always throws: to stop, or because the look-up would fail, as it will for its real requester.
    }
  }

  protected rawBindings(id: Id): V7Raw[] {
    return stored(this.#services.bindingService.getNonParentBindings(id))
  }

  protected rawBindingsFrom(container: Container, id: Id): Iterable<V7Raw> {
    return stored(servicesOf(container).bindingService.get(id))
  }

  protected setRawBindings(id: Id, raws: readonly V7Raw[]): void {
    this.#services.bindingService.removeAllByServiceId(id)
    for (const raw of raws) this.#services.bindingService.set(raw)
  }

  protected handlersOf(id: Id): Entries {
    return this.#handlerLists.map((list) => list.of(id))
  }

  protected setHandlers(id: Id, entries: Entries): void {
    this.#handlerLists.forEach((list, index) => list.put(id, entries[index] ?? []))
  }

  protected wrap(raw: V7Raw, site: Site): Binding {
    return new V7Binding(raw, site)
  }

  /** Also before each change, or Inversify would update a request for one binding, and throw. */
  protected clearPlans(): void {
    this.#services.planResultCacheService.clearCache()
  }

  protected watch(): void {
    const { activationService, deactivationService } = this.#services
    this.patches.onRevert(watchV7Calls(this.container))
    this.#watchBindings()
    this.#handlerLists = [
      this.#watchHandlers(activationService, 'activations'),
      this.#watchHandlers(deactivationService, 'other'),
    ]
  }

  #watchBindings(): void {
    const { patches } = this
    const service = this.#services.bindingService
    const watchRemoval = (name: string, find: (key: never) => Iterable<V7Raw> | undefined): void =>
      patches.around(service, name, (proceed, key: never) => {
        // Some of these finders go on to a parent.
        const raws = [...(find(key) ?? [])].filter((raw) =>
          this.rawBindings(raw.serviceIdentifier).includes(raw),
        )
        for (const raw of raws) this.changing(raw.serviceIdentifier, 'bindings')
        return this.removing(raws, () => proceed(key))
      })
    watchRemoval('removeAllByServiceId', (id: Id) => this.rawBindings(id))
    watchRemoval('removeAllByModuleId', (id: number) => service.getByModuleId(id))
    watchRemoval('removeById', (id: number) => service.getById(id))

    patches.around(service, 'set', (proceed, raw: V7Raw) => {
      this.adding(raw.serviceIdentifier, raw, isAutobound(raw, this.container))
      return proceed(raw)
    })
    patches.around(service, 'getById', (proceed, id: unknown) =>
      id === FIND_DRIVER ? this : proceed(id),
    )
  }

  #watchHandlers(service: HandlerService, aspect: Aspect): HandlerList {
    const { patches } = this
    const list = new HandlerList(
      service,
      this.#services.bindingService.getBoundServices?.() ?? this.ids(),
    )
    type Relation = Parameters<HandlerService['add']>[1]
    patches.around(service, 'add', (proceed, handler: Method, relation: Relation) => {
      const { serviceId: id, moduleId } = relation
      this.changing(id, aspect)
      list.note(id, [...list.of(id), { handler, moduleId }])
      return proceed(handler, relation)
    })
    patches.around(service, 'removeAllByServiceId', (proceed, id: Id) => {
      if (list.of(id).length > 0) this.changing(id, aspect)
      list.note(id, [])
      return proceed(id)
    })
    patches.around(service, 'removeAllByModuleId', (proceed, moduleId: number) => {
      for (const id of list.idsOf(moduleId)) {
        this.changing(id, aspect)
        this.quietly(() =>
          list.put(
            id,
            list.of(id).filter((entry) => entry.moduleId !== moduleId),
          ),
        )
      }
      return proceed(moduleId)
    })
    return list
  }
}

/** Bindings that are made by hand all begin with one shared condition. One that binds itself has its own. */
function isAutobound(raw: V7Raw, container: Container): boolean {
  const { isSatisfiedBy, implementationType, serviceIdentifier } = raw
  return implementationType === serviceIdentifier && isSatisfiedBy !== v7HabitsOf(container).always
}
