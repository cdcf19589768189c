import { assignFields, intercept } from '../../support/patches.js'
import {
  Binding,
  MISS,
  NEEDS_ASKER,
  type Activation,
  type Deactivation,
  type DestroyHooks,
  type Want,
} from '../common/binding.js'
import { expectMembers, metadata, unwrapId, type Driver } from '../common/driver.js'
import type { Id, Lookup } from '../common/id.js'

export const CLASS_METADATA = '@inversifyjs/core/classMetadataReflectKey'

/** The private tag of a request for one binding. Its value is that binding. */
const EXACTLY = Symbol('context-harness')
const UNMANAGED = 2
const KINDS = /^(ConstantValue|DynamicValue|Factory|Instance|Provider|ResolvedValue)$/

interface Constraints {
  readonly serviceIdentifier: Id
  readonly name: PropertyKey | undefined
  readonly tags: ReadonlyMap<PropertyKey, unknown>
  getAncestor(): Constraints | undefined
}

interface Element {
  readonly kind: number
  readonly optional: boolean
  readonly value: unknown
}

export interface ClassMetadata {
  readonly constructorArguments: readonly (Element | undefined)[]
  readonly properties: ReadonlyMap<PropertyKey, Element>
  readonly lifecycle: {
    readonly preDestroyMethodName?: string | symbol
    readonly preDestroyMethodNames?: ReadonlySet<string | symbol>
  }
}

export interface RawBinding {
  readonly type: string
  readonly serviceIdentifier: Id
  readonly moduleId: number | undefined
  readonly targetServiceIdentifier?: Id
  readonly implementationType?: Id & object
  readonly metadata?: { readonly arguments: readonly Element[] }
  readonly value?: unknown
  readonly factory?: unknown
  readonly provider?: unknown
  readonly scope: string
  readonly cache: { readonly isRight: boolean; readonly value: unknown }
  readonly isSatisfiedBy: (constraints: Constraints) => boolean
  readonly onActivation: Activation | undefined
  readonly onDeactivation: Deactivation | undefined
}

interface Host extends Driver<RawBinding> {
  deactivations(id: Id): Deactivation[]
}

/** A binding of Inversify 7 or 8. */
export class V7Binding extends Binding {
  readonly #raw: RawBinding
  readonly #host: Host
  #scope: string
  #activation: Activation | undefined
  #condition: RawBinding['isSatisfiedBy']
  /** The first request that chose this binding, so that its own request can have that ancestry. */
  #asker: Constraints | undefined

  constructor(raw: RawBinding, host: Host) {
    super()
    expectMembers('binding', raw, ['type', 'serviceIdentifier', 'isSatisfiedBy'])
    this.#raw = raw
    this.#host = host
    this.#scope = raw.scope
    this.#activation = raw.onActivation
    this.#condition = raw.isSatisfiedBy
    const isSatisfiedBy = (constraints: Constraints): boolean => this.#isSatisfiedBy(constraints)
    intercept(
      raw,
      'isSatisfiedBy',
      () => isSatisfiedBy,
      (condition) => (this.#condition = condition),
    )
    if (raw.type === 'ServiceRedirection') return
    expectMembers('binding', raw, KINDS.test(raw.type) ? ['scope', 'cache'] : ['known type'])
    expectMembers('binding cache', raw.cache, ['isRight', 'value'])
    if (raw.cache.isRight) this.prebuilt = { bean: raw.cache.value }
    this.#interceptCache()
    this.#interceptActivation()
  }

  get id(): Id {
    return this.#raw.serviceIdentifier
  }

  get lifetime(): Binding['lifetime'] {
    if (this.#raw.type === 'ServiceRedirection') return 'alias'
    if (this.#raw.type === 'ConstantValue') return 'constant'
    return this.#scope === 'Singleton' ? 'singleton' : 'transient'
  }

  get type(): Id | undefined {
    return this.#raw.implementationType
  }

  get target(): Id | undefined {
    return this.#raw.targetServiceIdentifier
  }

  get source(): unknown {
    return this.type ?? this.target ?? this.#raw.factory ?? this.#raw.provider ?? this.#raw.value
  }

  get isFactory(): boolean {
    return this.#raw.type === 'Factory' || this.#raw.type === 'Provider'
  }

  get moduleId(): number | undefined {
    return this.#raw.moduleId
  }

  get constrained(): boolean {
    // The default condition, "always", is a shared function with no mark: see if it looks at all.
    let looked = false
    const probe = new Proxy(this.#rootRequest(), {
      get: (request, key) => {
        looked = true
        return Reflect.get(request, key) as unknown
      },
    })
    return !this.#condition(probe) || looked
  }

  matches(lookup: Lookup | undefined): boolean {
    return this.#condition(this.#rootRequest(lookup))
  }

  wants(): Want[] {
    const declared = this.#classMetadata()
    const elements = declared
      ? [...declared.constructorArguments, ...declared.properties.values()]
      : (this.#raw.metadata?.arguments ?? [])
    const wants = elements.flatMap((element) =>
      element && element.kind !== UNMANAGED
        ? [{ id: unwrapId(element.value), optional: element.optional }]
        : [],
    )
    return this.target ? [{ id: this.target, optional: false }] : wants
  }

  destroyHooks(): DestroyHooks {
    const { onDeactivation } = this.#raw
    const { preDestroyMethodName: name, preDestroyMethodNames: names } =
      this.#classMetadata()?.lifecycle ?? {}
    return {
      deactivations: [
        ...this.#host.deactivations(this.id),
        ...(onDeactivation ? [onDeactivation] : []),
      ],
      preDestroy: [...(names ?? (name === undefined ? [] : [name]))],
    }
  }

  release(kept?: { readonly bean: unknown }): void {
    assignFields(this.#raw, { isSatisfiedBy: this.#condition })
    if (this.lifetime === 'alias') return
    assignFields(this.#raw, {
      scope: this.#scope,
      onActivation: this.#activation,
      cache: { isRight: kept !== undefined, value: kept?.bean },
    })
  }

  protected request(): unknown {
    return this.#host.get(this.id, { tag: { key: EXACTLY, value: this } })
  }

  #interceptCache(): void {
    let provided: unknown
    const isRight = (): boolean => {
      if (this.entering) return (this.entering = false)
      if (this.#host.isUnbinding(this)) return false
      provided = this.tap.provide()
      if (provided === MISS) this.tap.entered()
      return provided !== MISS
    }
    const cache = {
      get isRight(): boolean {
        return isRight()
      },
      get value(): unknown {
        const bean = provided
        provided = undefined
        return bean
      },
    }
    intercept<RawBinding['cache']>(
      this.#raw,
      'cache',
      () => cache,
      ({ value }) => (this.#scope === 'Singleton' ? this.stored(value) : this.tap.produced(value)),
    )
    // Inversify 8 fixes the scope when it plans, and reads no cache for a transient. So a
    // transient poses as a singleton that always misses, except where Inversify has to refuse it.
    intercept(
      this.#raw,
      'scope',
      () => (this.#scope === 'Transient' && !this.#raw.onDeactivation ? 'Singleton' : this.#scope),
      (scope) => (this.#scope = scope),
    )
  }

  /** Request scope has a cache of its own, so its override can only step in after the build. */
  #interceptActivation(): void {
    const substitute = this.tappedActivation(() => this.#activation)
    intercept(
      this.#raw,
      'onActivation',
      () => (this.#scope === 'Request' ? substitute : this.#activation),
      (activation) => (this.#activation = activation),
    )
  }

  #isSatisfiedBy(constraints: Constraints): boolean {
    const exactly = constraints.tags.get(EXACTLY)
    if (exactly) return exactly === this
    const request = V7Binding.#withAncestry(constraints)
    if (!this.#condition(request)) return false
    this.#asker ??= request
    return true
  }

  /** Shows a condition the ancestors that it would see if singletons had no requests of their own. */
  static #withAncestry(constraints: Constraints): Constraints {
    const building = constraints.tags.get(EXACTLY) as V7Binding | undefined
    if (building) return building.#asker ?? building.#unknownAsker()
    const { serviceIdentifier, name, tags } = constraints
    const getAncestor = (): Constraints | undefined => {
      const ancestor = constraints.getAncestor()
      return ancestor && V7Binding.#withAncestry(ancestor)
    }
    return { serviceIdentifier, name, tags, getAncestor }
  }

  #unknownAsker(): Constraints {
    return new Proxy(this.#rootRequest(), {
      get: (request, key) => {
        const varies = key === 'getAncestor' || (key !== 'serviceIdentifier' && this.constrained)
        if (varies && this.onTrial) throw NEEDS_ASKER
        return Reflect.get(request, key) as unknown
      },
    })
  }

  #rootRequest({ name, tag }: Lookup = {}): Constraints {
    const tags = new Map(tag ? [[tag.key, tag.value]] : [])
    return { serviceIdentifier: this.id, name, tags, getAncestor: () => undefined }
  }

  #classMetadata(): ClassMetadata | undefined {
    const type = this.#raw.implementationType
    return type && (metadata.getOwnMetadata(CLASS_METADATA, type) as ClassMetadata | undefined)
  }
}
