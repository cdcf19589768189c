import { assignFields, intercept } from '../../support/patches.js'
import { isObject } from '../../support/values.js'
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

export const TAGGED_PROPERTIES = 'inversify:tagged_props'

interface Tag {
  readonly key: PropertyKey
  readonly value: unknown
}

interface Request {
  readonly parentContext: { readonly plan?: { readonly rootRequest: Request } }
  readonly parentRequest: Request | null
  readonly target: {
    getNamedTag(): Tag | null
    getCustomTags(): Tag[] | null
  }
}

export interface RawBinding {
  readonly type: string
  readonly serviceIdentifier: Id
  readonly moduleId?: number
  readonly implementationType: (Id & object) | null
  readonly dynamicValue: unknown
  readonly factory: unknown
  readonly provider: unknown
  readonly scope: string
  readonly activated: boolean
  readonly cache: unknown
  readonly constraint: (request: Request) => boolean
  readonly onActivation: Activation | null
  readonly onDeactivation: Deactivation | null
  clone(): RawBinding
}

interface Host extends Driver<RawBinding> {
  deactivations(id: Id): Deactivation[]
  /** The binding that the request now being planned is for. */
  exactly: V6Binding | undefined
  getTagged(id: Id, tag: Tag | undefined): unknown
  /** Shows `ask` the request that this look-up makes, and returns its answer. */
  probe(id: Id, lookup: Lookup | undefined, ask: (request: object) => boolean): boolean
}

/** Tells the planner that a singleton needs no plan here: it gets a request of its own. */
const PLANNED_APART = {}
/** True while a user's condition runs, as opposed to Inversify's own reads of a request. */
let inCondition = false

/** A binding of Inversify 6. */
export class V6Binding extends Binding {
  readonly #raw: RawBinding
  readonly #host: Host
  #scope: string
  #constant: unknown
  #activation: Activation | null
  #condition: RawBinding['constraint']
  /** The first request that chose this binding, so that its own request can have that ancestry. */
  #asker: Request | undefined
  #ownRequest: Request | undefined
  /** What `activated` found, for the read of `cache` that follows it. */
  #provided: unknown = MISS

  constructor(raw: RawBinding, host: Host) {
    super()
    expectMembers('binding', raw, ['type', 'scope', 'activated', 'cache', 'constraint'])
    this.#raw = raw
    this.#host = host
    this.#scope = raw.scope
    this.#activation = raw.onActivation
    this.#condition = raw.constraint
    this.#constant = this.#isValue ? raw.cache : null
    if (raw.activated && raw.cache !== null) this.prebuilt = { bean: raw.cache }
    this.#interceptCache()
    this.#interceptTransient()
    const constraint = (request: Request): boolean => this.#constraint(request)
    // Inversify lists a condition's `metaData` in its messages.
    Object.defineProperty(constraint, 'metaData', {
      get: () => Reflect.get(this.#condition, 'metaData') as unknown,
    })
    intercept(
      raw,
      'constraint',
      () => constraint,
      (condition) => (this.#condition = condition),
    )
    const clone = (): RawBinding =>
      (Object.getPrototypeOf(raw) as RawBinding).clone.call(this.#plainCopy())
    Object.defineProperty(raw, 'clone', { value: clone, configurable: true })
  }

  get id(): Id {
    return this.#raw.serviceIdentifier
  }

  get lifetime(): Binding['lifetime'] {
    if (this.#isValue || this.#raw.type === 'Constructor') return 'constant'
    return this.#scope === 'Singleton' && !this.#isUncached ? 'singleton' : 'transient'
  }

  get type(): Id | undefined {
    return this.#raw.type === 'Instance' ? (this.#raw.implementationType ?? undefined) : undefined
  }

  /** In 6 an alias is a dynamic value like any other. */
  readonly target = undefined

  get source(): unknown {
    const { implementationType, dynamicValue, factory, provider } = this.#raw
    return implementationType ?? dynamicValue ?? factory ?? provider ?? this.#constant
  }

  get isFactory(): boolean {
    return this.#raw.type === 'Factory' || this.#raw.type === 'Provider'
  }

  get moduleId(): number | undefined {
    return this.#raw.moduleId
  }

  get constrained(): boolean {
    let looked = false
    const get = (request: object, key: PropertyKey): unknown => {
      looked = true
      return Reflect.get(request, key)
    }
    return !this.#accepts(undefined, (request) => new Proxy(request, { get })) || looked
  }

  matches(lookup: Lookup | undefined): boolean {
    return this.#accepts(lookup, (request) => request)
  }

  wants(): Want[] {
    const type = this.type as object | undefined
    if (!type) return []
    const tagsOf = (key: string): Record<string, Tag[]> =>
      (metadata.getMetadata(key, type) ?? {}) as Record<string, Tag[]>
    const types = (metadata.getMetadata('inversify:paramtypes', type) ?? []) as unknown[]
    const parameters = tagsOf('inversify:tagged')
    const elements = [
      ...types.map((value, index) => [{ key: 'inject', value }, ...(parameters[index] ?? [])]),
      ...Object.values(parameters),
      ...Object.values(tagsOf(TAGGED_PROPERTIES)),
    ]
    return elements.flatMap((tags) => {
      const has = (key: string): boolean => tags.some((tag) => tag.key === key)
      const id = tags.findLast(({ key }) => key === 'inject' || key === 'multi_inject')?.value
      return id && !has('unmanaged') ? [{ id: unwrapId(id), optional: has('optional') }] : []
    })
  }

  destroyHooks(bean: unknown): DestroyHooks {
    const { onDeactivation } = this.#raw
    const type = isObject(bean) && (Object.getPrototypeOf(bean) as object | null)?.constructor
    const marked = type ? (metadata.getMetadata('pre_destroy', type) as Tag | undefined) : undefined
    return {
      deactivations: [
        ...this.#host.deactivations(this.id),
        ...(onDeactivation ? [onDeactivation] : []),
      ],
      preDestroy: marked ? [marked.value as string] : [],
    }
  }

  release(kept?: { readonly bean: unknown }): void {
    const { scope, constraint, onActivation, cache } = this.#plainCopy()
    Reflect.deleteProperty(this.#raw, 'clone')
    if (!this.#isUncached) assignFields(this.#raw, { cache: kept ? kept.bean : cache })
    assignFields(this.#raw, { scope, constraint, onActivation, activated: kept !== undefined })
  }

  protected request(): unknown {
    const target = this.#asker?.target
    this.#host.exactly = this
    try {
      return this.#host.getTagged(this.id, target?.getNamedTag() ?? target?.getCustomTags()?.[0])
    } finally {
      this.#host.exactly = undefined
    }
  }

  get #isValue(): boolean {
    return this.#raw.type === 'ConstantValue' || this.#raw.type === 'Function'
  }

  /** From 6.1 on, `toService` puts an accessor of its own on `cache`, which keeps nothing. */
  get #isUncached(): boolean {
    return Object.getOwnPropertyDescriptor(this.#raw, 'cache')?.get !== this.#readCache
  }

  readonly #readCache = (): unknown => {
    const provided = this.#provided
    this.#provided = MISS
    if (provided !== MISS) return provided
    if (this.#ownRequest) this.#giveAncestry(this.#ownRequest)
    if (this.#isValue) return this.#constant
    return this.#scope === 'Singleton' && !this.entering ? PLANNED_APART : null
  }

  #interceptCache(): void {
    const uncached = Object.getOwnPropertyDescriptor(this.#raw, 'cache')?.get !== undefined
    if (!uncached) {
      intercept(this.#raw, 'cache', this.#readCache, (value) => {
        // `toConstantValue` sets the type, then the cache, and then the scope.
        if (this.#isValue && this.#constant === null) this.#constant = value
        else this.stored(value)
      })
    }
    const activated = (): boolean => {
      if (this.entering) return (this.entering = false)
      if (this.#host.isUnbinding(this) || this.#isUncached) return false
      this.#provided = this.tap.provide()
      return this.#provided !== MISS
    }
    intercept(this.#raw, 'activated', activated, () => {})
  }

  /** The scope is read at each use, so an overridden transient can pose as a singleton. */
  #interceptTransient(): void {
    const overridden = (): boolean => this.lifetime === 'transient' && this.tap.provide() !== MISS
    intercept(
      this.#raw,
      'scope',
      () => (overridden() ? 'Singleton' : this.#scope),
      (scope) => (this.#scope = scope),
    )
    const activate = this.tappedActivation(() => this.#activation)
    intercept(
      this.#raw,
      'onActivation',
      () => (this.lifetime === 'transient' ? activate : this.#activation),
      (activation) => (this.#activation = activation),
    )
  }

  #constraint(request: Request): boolean {
    const { exactly } = this.#host
    if (exactly && !request.parentContext.plan) {
      if (exactly === this) this.#ownRequest = request
      return exactly === this
    }
    const outer = inCondition
    inCondition = true
    try {
      if (!this.#condition(request)) return false
    } finally {
      inCondition = outer
    }
    this.#asker ??= request
    return true
  }

  /** The planner has made the root of this binding's own request, and goes on to its needs. */
  #giveAncestry(request: Request): void {
    const root = request.parentContext.plan?.rootRequest
    this.#ownRequest = this.#host.exactly = undefined
    if (!root) return
    if (this.#asker) return assignFields(root, { parentRequest: this.#asker.parentRequest })
    if (!this.onTrial) return
    for (const key of this.constrained ? ['parentRequest', 'target'] : ['parentRequest']) {
      const value: unknown = Reflect.get(root, key)
      const get = (): unknown => {
        if (inCondition && this.onTrial) throw NEEDS_ASKER
        return value
      }
      Object.defineProperty(root, key, { get })
    }
  }

  #accepts(lookup: Lookup | undefined, view: (request: object) => object): boolean {
    return this.#host.probe(this.id, lookup, (request) => this.#condition(view(request) as Request))
  }

  #plainCopy(): RawBinding {
    const fields = {
      scope: this.#scope,
      constraint: this.#condition,
      onActivation: this.#activation,
      activated: false,
      cache: this.#constant,
    }
    return Object.create(this.#raw, Object.getOwnPropertyDescriptors(fields)) as RawBinding
  }
}
