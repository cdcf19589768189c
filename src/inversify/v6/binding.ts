import type { Container } from 'inversify'
import { answerOnce, assignFields, intercept } from '../../support/patches.js'
import { isObject, isThenable } from '../../support/values.js'
import { Binding, isCopying, MISS } from '../common/binding.js'
import type { DestroyHook, Site, Want } from '../common/binding.js'
import { currentCall } from '../common/calls.js'
import { currentLookUp } from '../common/driver.js'
import type { Id, Lookup } from '../common/id.js'
import { basePrototypeOf, expectMembers, metadata, unwrapId } from '../common/internals.js'
import {
  aliasSourceOf,
  chainFrom,
  emptyContainer,
  NO_TAG,
  TAGGED_PROPERTIES,
  tagOf,
  type PlannedRequest,
  type Tag,
  type V6Raw,
} from './internals.js'
import { exactBindingFor, planAlone, watchedRequest } from './requests.js'
import { alsoWaitFor } from './watch-calls.js'

/** A binding of Inversify 6. It is added to its container first, and filled in afterwards. */
export class V6Binding extends Binding<V6Raw> {
  #constant: unknown
  #condition: V6Raw['constraint']
  /** What `activated` found, for the reads of `cache` that follow it. */
  #provided: unknown = MISS
  #isUnplanned = false
  #noCache: PropertyDescriptor | undefined

  constructor(raw: V6Raw, site: Site) {
    super(raw, site)
    expectMembers('binding', raw, ['type', 'scope', 'activated', 'cache', 'constraint'])
    this.#condition = raw.constraint
    this.#constant = this.#isValue ? raw.cache : null
    if (raw.activated && raw.cache !== null) this.prebuilt = { bean: raw.cache }
    this.interceptType()
    this.#interceptCache()
    // The scope is read at each use, so an overridden transient can pose as a singleton.
    this.interceptScope(
      () => this.isMaskedForCaller,
      () => this.lifetime === 'transient',
    )
    this.#interceptCondition()
    // A snapshot of a guest's container outlasts the test. A merged container is the caller's own.
    const clone = (): V6Raw => {
      const bean = this.cache.peek(isCopying() ? 'shared' : undefined)
      const fields = this.#plainFields(bean === MISS || this.#isUncached ? undefined : { bean })
      if (fields.activated) fields.scope = 'Singleton'
      const plain = Object.create(raw, Object.getOwnPropertyDescriptors(fields)) as V6Raw
      return (Object.getPrototypeOf(raw) as V6Raw).clone.call(plain)
    }
    Object.defineProperty(raw, 'clone', { value: clone, configurable: true })
  }

  get lifetime(): Binding['lifetime'] {
    if (this.#isValue || this.kind === 'Constructor') return 'constant'
    return this.scope === 'Singleton' && !this.#isUncached ? 'singleton' : 'transient'
  }

  get type(): Id | undefined {
    return this.kind === 'Instance' ? (this.raw.implementationType ?? undefined) : undefined
  }

  /** In 6 an alias is a dynamic value that looks its target up. */
  get target(): Id | undefined {
    const { dynamicValue } = this.raw
    if (!dynamicValue || String(dynamicValue) !== aliasSourceOf(this.site.container))
      return undefined
    return dynamicValue({ container: { get: (id: Id) => id } }) as Id
  }

  get source(): unknown {
    const { implementationType, dynamicValue, factory, provider } = this.raw
    return implementationType ?? dynamicValue ?? factory ?? provider ?? this.#constant
  }

  get isNamed(): boolean {
    return this.#condition.metaData !== undefined
  }

  override get isUnplanned(): boolean {
    return this.#isUnplanned
  }

  /** A dynamic value or a handler is handed the plan. Only its source shows beforehand that it reads the plan. */
  override get variesWithRequester(): boolean {
    const readsPlan = (user: unknown): boolean =>
      typeof user === 'function' && /\b(current|root)Request\b/.test(String(user))
    return (
      super.variesWithRequester || readsPlan(this.raw.dynamicValue) || readsPlan(this.activation)
    )
  }

  /** Only a container can make a request, so the condition is lent to a container that has nothing else. */
  matches(lookup: Lookup | undefined, traps: ProxyHandler<object> = {}): boolean {
    const scratch = emptyContainer(basePrototypeOf(this.site.container))
    const accepts = (request: object): boolean =>
      this.#condition(new Proxy(request, traps) as PlannedRequest)
    scratch.bind(this.id).toConstantValue(true).when(accepts)
    const { key, value } = tagOf(this.id, lookup) ?? NO_TAG
    return scratch.isBoundTagged(this.id, key, value)
  }

  wants(): Want[] {
    const { target } = this
    const type = this.type as object | undefined
    if (!type) return target ? [{ id: target, optional: false }] : []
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

  destroyHooks(bean: unknown): DestroyHook[] {
    const { onDeactivation } = this.raw
    const type = isObject(bean) && (Object.getPrototypeOf(bean) as object | null)?.constructor
    const marked = type ? (metadata.getMetadata('pre_destroy', type) as Tag | undefined) : undefined
    return [
      ...chainFrom(this.site.container).flatMap(
        (api) => api._deactivations.getMap().get(this.id) ?? [],
      ),
      ...(onDeactivation ? [onDeactivation] : []),
      ...(marked ? [marked.value as string] : []),
    ]
  }

  release(kept?: { readonly bean: unknown }): void {
    const noCache = this.#isUncached && this.#noCache
    Reflect.deleteProperty(this.raw, 'clone')
    assignFields(this.raw, this.#plainFields(kept))
    if (noCache) Object.defineProperty(this.raw, 'cache', noCache)
  }

  protected ask(container: Container): void {
    planAlone(container, this, () => {})
  }

  protected interceptType(): void {
    const type = (): string => {
      // The planner reads it as it goes on to what the binding needs.
      this.#isUnplanned = false
      return this.isMaskedForCaller ? 'ConstantValue' : this.kind
    }
    intercept(this.raw, 'type', type, (kind) => (this.kind = kind))
  }

  get #isValue(): boolean {
    return this.kind === 'ConstantValue' || this.kind === 'Function'
  }

  /** From 6.1 on, `toService` puts an accessor of its own on `cache`, which keeps nothing. */
  get #isUncached(): boolean {
    if (this.kind !== 'DynamicValue' || this.#noCache) return this.#noCache !== undefined
    const descriptor = Object.getOwnPropertyDescriptor(this.raw, 'cache')
    if (!descriptor?.get || descriptor.get === this.#readCache) return false
    // An override is handed out through the cache all the same.
    this.#noCache = descriptor
    intercept(this.raw, 'cache', this.#readCache, () => {})
    return true
  }

  readonly #readCache = (): unknown => {
    const provided = this.#provided
    // An unbind reads it twice.
    if (!currentCall()?.purpose.endsWith('unbind')) this.#provided = MISS
    if (provided !== MISS) return provided
    if (this.#isValue) return this.#constant
    // The planner leaves out what a built singleton needs.
    const built = this.scope === 'Singleton' && this.type ? this.cache.peek() : MISS
    this.#isUnplanned = built !== MISS
    return built === MISS ? null : built || true
  }

  #interceptCache(): void {
    /** The promise that was just stored, which Inversify is about to await. */
    let pending: object | undefined
    if (!this.#isUncached) {
      intercept(this.raw, 'cache', this.#readCache, (value) => {
        const bean = this.write(value)
        // `toConstantValue` sets the type, then the cache, and then the scope.
        if (bean === MISS && this.#isValue && this.#constant === null) this.#constant = value
        if (bean === MISS || !isThenable(value)) return
        pending = value
        alsoWaitFor(bean)
      })
    }
    const activated = (): boolean => {
      this.#provided = this.#isUncached && !this.isMasked ? MISS : this.read()
      return this.#provided !== MISS
    }
    intercept(this.raw, 'activated', activated, () => {
      // Inversify would throw its failure a second time, where nobody can catch it.
      if (pending) answerOnce(pending, 'then', undefined)
      pending = undefined
    })
  }

  override removed(): void {
    super.removed()
    this.#provided = MISS
  }

  #interceptCondition(): void {
    const constraint = (request: PlannedRequest): boolean => {
      // A plan is about to begin, so what an unbind left here is of no use.
      this.#provided = MISS
      const exactly = exactBindingFor(request)
      if (exactly) return exactly === this
      const ancestry = currentLookUp()?.driver?.ancestry ?? this.site.ancestry
      const isSatisfied = this.#condition(watchedRequest(request, ancestry, false))
      this.wasChosen ||= isSatisfied
      return isSatisfied
    }
    // Inversify lists a condition's `metaData` in its messages.
    Object.defineProperty(constraint, 'metaData', { get: () => this.#condition.metaData })
    intercept(
      this.raw,
      'constraint',
      () => constraint,
      (condition) => (this.#condition = condition),
    )
  }

  #plainFields(kept: { readonly bean: unknown } | undefined): Record<string, unknown> {
    return {
      type: this.kind,
      scope: this.scope,
      constraint: this.#condition,
      onActivation: this.activation,
      activated: kept !== undefined,
      cache: kept ? kept.bean : this.#constant,
    }
  }
}
