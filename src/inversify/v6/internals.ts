import type { Method } from '../../support/patches.js'
import type { Deactivation, RawBinding } from '../common/binding.js'
import { nameOf, type Id, type Lookup } from '../common/id.js'
import { perInversify } from '../common/internals.js'

// The shapes of Inversify 6, as far as they are read here.

export const TAGGED_PROPERTIES = 'inversify:tagged_props'

export interface Tag {
  readonly key: PropertyKey
  readonly value: unknown
}

export interface PlannedRequest {
  readonly serviceIdentifier: Id
  readonly parentRequest: PlannedRequest | null
}

export interface V6Raw extends RawBinding {
  readonly implementationType: (Id & object) | null
  readonly dynamicValue: ((context: object) => unknown) | null
  readonly factory: unknown
  readonly provider: unknown
  readonly activated: boolean
  readonly cache: unknown
  readonly constraint: ((request: PlannedRequest) => boolean) & { readonly metaData?: Tag }
  clone(): V6Raw
}

export interface Dictionary<T> {
  getMap(): Map<Id, T[]>
}

export interface V6Api {
  readonly parent: V6Api | null
  readonly _bindingDictionary: Dictionary<V6Raw>
  readonly _activations: Dictionary<Method>
  readonly _deactivations: Dictionary<Deactivation>
  readonly _moduleActivationStore: {
    readonly _map: Map<number, Record<'onActivations' | 'onDeactivations', Dictionary<Method>>>
  }
  _middleware: unknown
  readonly _metadataReader: object
  readonly options: { readonly autoBindInjectable?: boolean }
  _planAndResolve(): (request: object) => unknown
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
    toService(id: Id): void
  }
  loadAsync(module: unknown): Promise<void>
  unbindAsync(id: Id): Promise<void>
  createChild(): V6Api
}

/** A tag that no binding asks for, since 6 can test conditions only with some tag. */
export const NO_TAG: Tag = { key: 'optional', value: false }

export function tagOf(id: Id, { name, tag }: Lookup = {}): Tag | undefined {
  if (name === undefined) return tag
  if (!tag) return { key: 'named', value: name }
  throw new Error(
    `Inversify 6 cannot look ${nameOf(id)} up by name and tag at once. Give just one.`,
  )
}

/** A container and its ancestors, the nearest first. */
export function chainFrom(container: object): V6Api[] {
  const chain: V6Api[] = []
  for (let api: V6Api | null = container as V6Api; api; api = api.parent) chain.push(api)
  return chain
}

export function emptyContainer(prototype: object): V6Api {
  return new (prototype.constructor as new () => V6Api)()
}

/** The source of the function that `toService` binds. Nothing else tells an alias from a dynamic value. */
export const aliasSourceOf = perInversify((prototype) => {
  const container = emptyContainer(prototype)
  container.bind('alias').toService('target')
  return String(container._bindingDictionary.getMap().get('alias')?.[0]?.dynamicValue)
})
