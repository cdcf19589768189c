import type { Container, ContainerModule } from 'inversify'
import type { Method } from '../../support/patches.js'
import type { Binding, Deactivation, Site } from '../common/binding.js'
import { currentLookUp, Driver } from '../common/driver.js'
import type { Id, Lookup, Newable } from '../common/id.js'
import { expectMembers, metadata } from '../common/internals.js'
import { V6Binding } from './binding.js'
import { chainFrom, NO_TAG, TAGGED_PROPERTIES, tagOf } from './internals.js'
import type { Dictionary, V6Api, V6Raw } from './internals.js'
import { planAlone } from './requests.js'
import { watchV6Calls } from './watch-calls.js'

/** The id under which a container's middleware is saved and put back. */
const MIDDLEWARE = Symbol.for('middleware')
const PLANNED = Symbol('a rehearsal is planned')

interface V6Handlers {
  readonly activations: readonly Method[]
  readonly deactivations: readonly Deactivation[]
  readonly middleware: unknown
}

/** Drives Inversify 6. */
export class V6Driver extends Driver<V6Raw, V6Handlers> {
  readonly providesNull = false
  readonly #api: V6Api
  /** The classes that `resolve` has bound for the moment. */
  readonly #resolving = new Set<unknown>()

  constructor(container: Container, parent: Driver | undefined) {
    super(container, parent)
    this.#api = container as unknown as V6Api
    expectMembers('container', container, ['_activations', '_deactivations', '_middleware'])
    expectMembers('binding dictionary', this.#api._bindingDictionary, ['getMap', 'add', 'remove'])
  }

  get observed(): boolean {
    return this.#api._middleware !== null
  }

  ids(): Id[] {
    return [...this.#api._bindingDictionary.getMap().keys()]
  }

  get(id: Id, lookup?: Lookup): unknown {
    if (lookup?.optional && !this.has(id, lookup)) return undefined
    const tag = tagOf(id, lookup)
    return tag ? this.#api.getTagged(id, tag.key, tag.value) : this.#api.get(id)
  }

  async getAsync(id: Id, lookup?: Lookup): Promise<unknown> {
    if (lookup?.optional && !this.has(id, lookup)) return undefined
    const tag = tagOf(id, lookup)
    return tag ? this.#api.getTaggedAsync(id, tag.key, tag.value) : this.#api.getAsync(id)
  }

  getAll(id: Id, lookup?: Lookup): unknown[] {
    const tag = tagOf(id, lookup)
    if (!tag) return this.#api.isBound(id) ? this.#api.getAll(id) : []
    return this.has(id, lookup) ? this.#api.getAllTagged(id, tag.key, tag.value) : []
  }

  has(id: Id, lookup?: Lookup): boolean {
    const { key, value } = tagOf(id, lookup) ?? NO_TAG
    return this.#api.isBoundTagged(id, key, value)
  }

  load(module: ContainerModule): Promise<void> {
    return this.#api.loadAsync(module)
  }

  unbind(id: Id): Promise<void> {
    return this.#api.unbindAsync(id)
  }

  createChild(): Container {
    return this.#api.createChild() as unknown as Container
  }

  propertyCarrier(types: readonly object[], takes: (key: PropertyKey) => boolean): Newable<object> {
    const declared = types.map((type) => metadata.getOwnMetadata(TAGGED_PROPERTIES, type))
    const properties = Object.assign({}, ...declared) as object
    for (const key of Reflect.ownKeys(properties))
      if (!takes(key)) Reflect.deleteProperty(properties, key)
    class Carrier {}
    metadata.defineMetadata(TAGGED_PROPERTIES, properties, Carrier)
    metadata.defineMetadata('inversify:paramtypes', [], Carrier)
    return Carrier
  }

  rehearse(what: Binding | Id): void {
    try {
      planAlone(this.container, what, () => {
        throw PLANNED
      })
    } catch {
      // It always throws: to stop, or because the look-up would fail, as it will for its real requester.
    }
  }

  protected rawBindings(id: Id): V6Raw[] {
    return this.#resolving.has(id) ? [] : entriesOf(this.#api._bindingDictionary, id)
  }

  protected rawBindingsFrom(container: Container, id: Id): V6Raw[] {
    const lists = chainFrom(container).map((api) => entriesOf(api._bindingDictionary, id))
    return lists.find((raws) => raws.length > 0) ?? []
  }

  protected setRawBindings(id: Id, raws: readonly V6Raw[]): void {
    setEntries(this.#api._bindingDictionary, id, raws)
  }

  protected handlersOf(id: Id): V6Handlers {
    const { _activations, _deactivations, _middleware: middleware } = this.#api
    return {
      activations: entriesOf(_activations, id),
      deactivations: entriesOf(_deactivations, id),
      middleware,
    }
  }

  protected setHandlers(id: Id, { activations, deactivations, middleware }: V6Handlers): void {
    setEntries(this.#api._activations, id, activations)
    setEntries(this.#api._deactivations, id, deactivations)
    if (id === MIDDLEWARE) this.#api._middleware = middleware
  }

  protected wrap(raw: V6Raw, site: Site): Binding {
    return new V6Binding(raw, site)
  }

  /** Inversify 6 plans every look-up anew. */
  protected clearPlans(): void {}

  protected watch(): void {
    this.patches.onRevert(watchV6Calls(this.#api))
    this.#watchAdding()
    this.#watchRemoving()
    this.#watchDictionary()
    this.#watchHandlers()
    this.#watchResolve()
  }

  #watchAdding(): void {
    const api = this.#api
    const { patches } = this
    // The planner reads a class's metadata just before it binds that class on demand.
    let planned: unknown
    if (api.options.autoBindInjectable) {
      patches.around(api._metadataReader, 'getConstructorMetadata', (proceed, type: Id) =>
        proceed((planned = type)),
      )
    }
    patches.around(api._bindingDictionary, 'add', (proceed, id: Id, raw: V6Raw) => {
      const isAutobound = id === planned && currentLookUp() !== undefined && !api.isBound(id)
      if (!this.#resolving.has(id)) this.adding(id, raw, isAutobound)
      return proceed(id, raw)
    })
  }

  #watchRemoving(): void {
    const api = this.#api
    const { patches } = this
    patches.around(api._bindingDictionary, 'remove', (proceed, id: Id) =>
      this.removing(this.rawBindings(id), () => proceed(id)),
    )
    patches.around(api, '_removeModuleBindings', (proceed, moduleId: number) => {
      const all = [...api._bindingDictionary.getMap().values()].flat()
      const raws = all.filter((raw) => raw.moduleId === moduleId)
      this.#announce(raws)
      return this.removing(raws, () => proceed(moduleId))
    })
    for (const name of ['_deactivateSingletons', '_deactivateSingletonsAsync']) {
      patches.around(api, name, (proceed, raws: V6Raw[]) => {
        // Now, because 6 swallows what is thrown while it takes them out of the dictionary.
        this.#announce(raws)
        try {
          return proceed(raws)
        } finally {
          // `unload` has taken them out already.
          const gone = raws.filter((raw) => !this.rawBindings(raw.serviceIdentifier).includes(raw))
          this.removing(gone, () => {})
        }
      })
    }
  }

  /** `unbindAll` swaps the dictionary for an empty one, which nobody would watch. So ours is emptied. */
  #watchDictionary(): void {
    const api = this.#api
    let dictionary = api._bindingDictionary
    const swap = (next: typeof dictionary): void => {
      // The restore of a snapshot that is older than the context, after which the driver lets go.
      if (isRestoring) return void (dictionary = next)
      const raws = [...dictionary.getMap().values()].flat()
      this.#announce(raws)
      this.removing(raws, () => dictionary.getMap().clear())
    }
    let isRestoring = false
    this.patches.intercept(api, '_bindingDictionary', () => dictionary, swap)
    this.patches.around(api, 'restore', (proceed) => {
      isRestoring = true
      try {
        proceed()
      } finally {
        isRestoring = false
      }
    })
  }

  #announce(raws: readonly V6Raw[]): void {
    for (const { id } of this.interceptedAmong(raws)) this.changing(id, 'bindings')
  }

  #watchHandlers(): void {
    const api = this.#api
    const { patches } = this
    const kinds = [
      [api._activations, 'onActivations', 'activations'],
      [api._deactivations, 'onDeactivations', 'other'],
    ] as const
    for (const [dictionary, , aspect] of kinds) {
      patches.around(dictionary, 'add', (proceed, id: Id, handler: Method) => {
        this.changing(id, aspect)
        return proceed(id, handler)
      })
    }
    patches.around(api, '_removeModuleHandlers', (proceed, moduleId: number) => {
      const modules = api._moduleActivationStore._map
      const handlers = modules.get(moduleId)
      for (const [, kind, aspect] of kinds) {
        for (const id of handlers?.[kind].getMap().keys() ?? []) this.changing(id, aspect)
      }
      proceed(moduleId)
      // The handlers may be put back, and the next unload must then find them again.
      if (handlers) modules.set(moduleId, handlers)
    })
    patches.around(api, 'applyMiddleware', (proceed, ...middleware) => {
      this.changing(MIDDLEWARE, 'other')
      return proceed(...middleware)
    })
  }

  /** `resolve` binds a class, gets it and unbinds it. That is a look-up, and no change by hand. */
  #watchResolve(): void {
    const api = this.#api
    this.patches.around(api, 'resolve', (proceed, type: Id) => {
      if (api.isBound(type)) return proceed(type)
      this.#resolving.add(type)
      try {
        return proceed(type)
      } finally {
        // After a failure it stays bound, and that is a change.
        const left = entriesOf(api._bindingDictionary, type)
        setEntries(api._bindingDictionary, type, [])
        this.#resolving.delete(type)
        for (const raw of left) this.adding(type, raw, false)
        setEntries(api._bindingDictionary, type, left)
      }
    })
  }
}

function entriesOf<T>(dictionary: Dictionary<T>, id: Id): T[] {
  return [...(dictionary.getMap().get(id) ?? [])]
}

function setEntries<T>(dictionary: Dictionary<T>, id: Id, entries: readonly T[]): void {
  if (entries.length > 0) dictionary.getMap().set(id, [...entries])
  else dictionary.getMap().delete(id)
}
