import type { Container } from 'inversify'
import type { Method } from '../../support/patches.js'
import { privateField } from '../../support/private-field.js'
import type { Deactivation, RawBinding } from '../common/binding.js'
import type { Id, Lookup, Newable } from '../common/id.js'
import { expectMembers, metadata } from '../common/internals.js'

// The shapes of Inversify 7 and 8, as far as they are read here.

export const CLASS_METADATA = '@inversifyjs/core/classMetadataReflectKey'

export interface Constraints {
  readonly serviceIdentifier: Id
  readonly name: PropertyKey | undefined
  readonly tags: ReadonlyMap<PropertyKey, unknown>
  getAncestor(): Constraints | undefined
}

export interface Element {
  readonly kind: number
  readonly optional: boolean
  readonly value: unknown
}

export interface ClassMetadata {
  readonly constructorArguments: readonly (Element | undefined)[]
  readonly properties: ReadonlyMap<PropertyKey, Element>
  readonly lifecycle: {
    readonly postConstructMethodName?: string | symbol
    readonly postConstructMethodNames?: ReadonlySet<string | symbol>
    readonly preDestroyMethodName?: string | symbol
    readonly preDestroyMethodNames?: ReadonlySet<string | symbol>
  }
}

export interface V7Raw extends RawBinding {
  readonly id: number
  readonly targetServiceIdentifier?: Id
  readonly implementationType?: Id & object
  readonly metadata?: { readonly arguments: readonly Element[] }
  readonly value?: unknown
  readonly factory?: unknown
  readonly provider?: unknown
  readonly cache: { readonly isRight: boolean; readonly value: unknown }
  readonly isSatisfiedBy: (constraints: Constraints) => boolean
}

export interface BindingService {
  get(id: Id): Iterable<V7Raw> | undefined
  getNonParentBindings(id: Id): Iterable<V7Raw> | undefined
  getNonParentBoundServices(): Iterable<Id>
  getById(id: unknown): Iterable<V7Raw> | undefined
  getByModuleId(id: number): Iterable<V7Raw> | undefined
  removeAllByServiceId(id: Id): void
  set(binding: V7Raw): void
}

export interface HandlerService {
  get(id: Id): Iterable<Method> | undefined
  add(handler: Method, relation: { serviceId: Id; moduleId?: number }): void
  removeAllByServiceId(id: Id): void
  removeAllByModuleId(id: number): void
  clone(): HandlerService
}

/** What a container shows to a plugin. */
export interface Services {
  readonly bindingService: BindingService & { getBoundServices?(): Iterable<Id> }
  readonly activationService: HandlerService
  readonly deactivationService: HandlerService
  readonly planResultCacheService: { clearCache(): void }
}

interface Syntax {
  to(type: Newable): Syntax
  toDynamicValue(build: (context: object) => unknown): Syntax
  inSingletonScope(): Syntax
  whenNamed(name: string): unknown
  whenTagged(key: string, value: unknown): unknown
  onDeactivation(handler: Deactivation): unknown
}

/** In 7 the bare names are async, and in 8 they are sync. */
export interface V7Api {
  bind(id: Id): Syntax
  get(id: Id, lookup?: Lookup): unknown
  getAsync(id: Id, lookup?: Lookup): Promise<unknown>
  getAll(id: Id, lookup?: Lookup): unknown[]
  isBound(id: Id, lookup?: Lookup): boolean
  onDeactivation(id: Id, handler: Deactivation): void
  register(plugin: unknown): void
  load(module: unknown): Promise<void>
  loadAsync?(module: unknown): Promise<void>
  unbind(id: Id): Promise<void>
  unbindSync?(id: Id): void
  unbindAsync?(id: Id): Promise<void>
}

/** The tag of a look-up that is to stop once it is planned. */
export const REHEARSAL = Symbol.for('context-harness.rehearsal')

const IS_PLUGIN: unique symbol = Symbol.for('@inversifyjs/plugin/isPlugin')
const services = privateField<Services>()

export function servicesOf(container: object): Services {
  let found = services.get(container)
  if (found) return found
  ;(container as V7Api).register(
    class {
      readonly [IS_PLUGIN] = true
      constructor(_container: unknown, context: Services) {
        found = context
      }
      load(api: { onPlan(handler: (options: Lookup) => void): void }): void {
        api.onPlan(({ tag }) => {
          if (tag?.key === REHEARSAL) throw REHEARSAL
        })
      }
    },
  )
  expectMembers('plugin context', found, [
    'bindingService',
    'activationService',
    'deactivationService',
    'planResultCacheService',
  ])
  const checked = found as unknown as Services
  expectMembers('binding service', checked.bindingService, [
    'getNonParentBindings',
    'getNonParentBoundServices',
    'removeAllByServiceId',
    'set',
  ])
  services.set(container, checked)
  return checked
}

/** A new container of the same Inversify. */
export function containerLike(prototype: object, parent?: Container): V7Api {
  const Base = prototype.constructor as new (options: object) => V7Api
  return new Base({ parent })
}

/** A class that has no constructor, and whose metadata is this. */
export function classWith(
  properties: ClassMetadata['properties'],
  preDestroy?: string,
): Newable<object> {
  const lifecycle = {
    postConstructMethodNames: new Set(),
    preDestroyMethodName: preDestroy,
    preDestroyMethodNames: new Set(preDestroy ? [preDestroy] : []),
  }
  class Carrier {}
  metadata.defineMetadata(
    CLASS_METADATA,
    { constructorArguments: [], lifecycle, properties },
    Carrier,
  )
  return Carrier
}
