import type { Container, ContainerModule } from 'inversify'
import type { Method } from '../../support/patches.js'
import type { Binding, Deactivation } from '../common/binding.js'
import { Driver, expectMembers, metadata, type Handlers } from '../common/driver.js'
import { nameOf, type Id, type Lookup, type Newable } from '../common/id.js'
import { TAGGED_PROPERTIES, V6Binding, type RawBinding } from './binding.js'

interface Dictionary<T> {
  getMap(): Map<Id, T[]>
}

type Tag = { readonly key: PropertyKey; readonly value: unknown }

interface Api {
  readonly parent: Api | null
  readonly _bindingDictionary: Dictionary<RawBinding>
  readonly _activations: Dictionary<Method>
  readonly _deactivations: Dictionary<Deactivation>
  readonly _middleware: unknown
  readonly _metadataReader: object
  readonly options: { readonly autoBindInjectable?: boolean }
  get(id: Id): unknown
  getAsync(id: Id): Promise<unknown>
  getTagged(id: Id, key: PropertyKey, value: unknown): unknown
  getTaggedAsync(id: Id, key: PropertyKey, value: unknown): Promise<unknown>
  getAll(id: Id): unknown[]
  getAllTagged(id: Id, key: PropertyKey, value: unknown): unknown[]
  isBound(id: Id): boolean
  isBoundTagged(id: Id, key: PropertyKey, value: unknown): boolean
  bind(id: Id): {
    toConstantValue(value: unknown): { when(test: (request: object) => boolean): void }
  }
  loadAsync(module: ContainerModule): Promise<void>
  unbind(id: Id): void
  unbindAsync(id: Id): Promise<void>
  createChild(): Api
}

/** A tag that no binding asks for, since 6 can test conditions only with some tag. */
const NO_TAG: Tag = { key: 'optional', value: false }

/** Drives Inversify 6. */
export class V6Driver extends Driver<RawBinding> {
  readonly providesNull = false
  exactly: V6Binding | undefined
  readonly #api: Api

  constructor(container: Container) {
    super(container)
    this.#api = container as unknown as Api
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
    return this.getTagged(id, tagOf(id, lookup))
  }

  getTagged(id: Id, tag: Tag | undefined): unknown {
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

  probe(id: Id, lookup: Lookup | undefined, ask: (request: object) => boolean): boolean {
    // Only a container can make a request, so lend the condition to one that has nothing else.
    const scratch = Object.assign(this.#api.createChild(), { parent: null })
    scratch.bind(id).toConstantValue(true).when(ask)
    const { key, value } = tagOf(id, lookup) ?? NO_TAG
    return scratch.isBoundTagged(id, key, value)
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

  propertyCarrier(types: readonly object[]): Newable<object> {
    const declared = types.map((type) => metadata.getOwnMetadata(TAGGED_PROPERTIES, type))
    class Carrier {}
    metadata.defineMetadata(TAGGED_PROPERTIES, Object.assign({}, ...declared), Carrier)
    metadata.defineMetadata('inversify:paramtypes', [], Carrier)
    return Carrier
  }

  deactivations(id: Id): Deactivation[] {
    const handlers: Deactivation[] = []
    for (let api: Api | null = this.#api; api; api = api.parent) {
      handlers.push(...(api._deactivations.getMap().get(id) ?? []))
    }
    return handlers
  }

  protected rawBindings(id: Id): RawBinding[] {
    return [...(this.#api._bindingDictionary.getMap().get(id) ?? [])]
  }

  protected setRawBindings(id: Id, raws: RawBinding[]): void {
    setEntry(this.#api._bindingDictionary, id, raws)
  }

  protected handlersOf(id: Id): Handlers {
    const own = (dictionary: Dictionary<Method>): Method[] => [
      ...(dictionary.getMap().get(id) ?? []),
    ]
    return {
      activations: own(this.#api._activations),
      deactivations: own(this.#api._deactivations),
    }
  }

  protected setHandlers(id: Id, { activations, deactivations }: Handlers): void {
    setEntry(this.#api._activations, id, activations)
    setEntry<Method>(this.#api._deactivations, id, deactivations)
  }

  protected wrap(raw: RawBinding): Binding {
    return new V6Binding(raw, this)
  }

  protected watch(): void {
    const api = this.#api
    const { patches } = this
    // The planner reads a class's metadata just before it binds that class on demand.
    let planned: unknown
    if (api.options.autoBindInjectable) {
      patches.around(api._metadataReader, 'getConstructorMetadata', (proceed, type: Id) =>
        proceed((planned = type)),
      )
      patches.around(api, '_get', (proceed, request: object) => {
        try {
          return proceed(request)
        } finally {
          planned = undefined
        }
      })
    }
    for (const dictionary of [api._bindingDictionary, api._activations, api._deactivations]) {
      for (const name of ['add', 'remove']) {
        patches.around(dictionary, name, (proceed, id: Id, entry?: RawBinding) => {
          if (id === planned && this.rawBindings(id).length === 0) this.listener.autobound()
          else this.changing(id)
          if (entry && dictionary === api._bindingDictionary) this.adopt(entry)
          return proceed(id, entry)
        })
      }
    }
    patches.around(api, '_removeModuleBindings', (proceed, moduleId: number) => {
      for (const binding of this.allBindings()) {
        if (binding.moduleId === moduleId) this.changing(binding.id)
      }
      return proceed(moduleId)
    })
    for (const name of ['_deactivateSingletons', '_deactivateSingletonsAsync']) {
      patches.around(api, name, (proceed, raws: RawBinding[]) => {
        // Now, because 6 swallows what is thrown while it takes them out of the dictionary.
        for (const raw of raws) this.changing(raw.serviceIdentifier)
        return this.whileUnbinding(() => proceed(raws))
      })
    }
    // These would swap the dictionary for one that nobody watches.
    patches.around(api, 'unbindAll', () => this.ids().forEach((id) => api.unbind(id)))
    patches.around(api, 'unbindAllAsync', async () => {
      await Promise.all(this.ids().map((id) => api.unbindAsync(id)))
    })
  }
}

function tagOf(id: Id, { name, tag }: Lookup = {}): Tag | undefined {
  if (name === undefined) return tag
  if (!tag) return { key: 'named', value: name }
  throw new Error(
    `Inversify 6 cannot look ${nameOf(id)} up by name and tag at once. Give just one.`,
  )
}

function setEntry<T>(dictionary: Dictionary<T>, id: Id, entries: readonly T[]): void {
  if (entries.length > 0) dictionary.getMap().set(id, [...entries])
  else dictionary.getMap().delete(id)
}
