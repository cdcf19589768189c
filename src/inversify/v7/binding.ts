import type { Container } from 'inversify'
import { answerOnce, assignFields, intercept } from '../../support/patches.js'
import { isThenable } from '../../support/values.js'
import { Binding, isCopying, MISS } from '../common/binding.js'
import type { Deactivation, DestroyHook, Site, Want } from '../common/binding.js'
import { currentCall } from '../common/calls.js'
import { currentLookUp } from '../common/driver.js'
import type { Id, Lookup } from '../common/id.js'
import { basePrototypeOf, expectMembers, metadata, unwrapId } from '../common/internals.js'
import { v7HabitsOf } from './habits.js'
import { CLASS_METADATA, REHEARSAL, servicesOf } from './internals.js'
import type { ClassMetadata, Constraints, V7Api, V7Raw } from './internals.js'
import { EXACTLY, rootRequest, watchedConstraints } from './requests.js'
import { standInFor } from './stand-in.js'

const COLD: V7Raw['cache'] = { isRight: false, value: undefined }
const MULTIPLE = 0
const UNMANAGED = 2
const KINDS = /^(ConstantValue|DynamicValue|Factory|Instance|Provider|ResolvedValue)$/

/** A binding of Inversify 7 or 8. */
export class V7Binding extends Binding<V7Raw> {
  #condition: V7Raw['isSatisfiedBy']
  #metadata: ClassMetadata | undefined
  #hasStandIn = false

  constructor(raw: V7Raw, site: Site) {
    super(raw, site)
    expectMembers('binding', raw, ['type', 'serviceIdentifier', 'isSatisfiedBy'])
    this.#condition = raw.isSatisfiedBy
    const isSatisfiedBy = (constraints: Constraints): boolean => this.#isSatisfiedBy(constraints)
    intercept(
      raw,
      'isSatisfiedBy',
      () => (isCopying() ? this.#condition : isSatisfiedBy),
      (condition) => this.amend(() => (this.#condition = condition)),
    )
    if (raw.type === 'ServiceRedirection') return
    expectMembers('binding', raw, KINDS.test(raw.type) ? ['scope', 'cache'] : ['known type'])
    expectMembers('binding cache', raw.cache, ['isRight', 'value'])
    if (raw.cache.isRight) this.prebuilt = { bean: raw.cache.value }
    this.#interceptCache()
    // Inversify 8 fixes the scope when it plans, and reads no cache for a transient. So a transient poses
    // as a singleton that is never cached, unless Inversify has to refuse its deactivation handler.
    this.interceptScope(
      () =>
        this.scope === 'Transient' ? !raw.onDeactivation && !isCopying() : this.isMaskedForCaller,
      () => this.scope === 'Request' && !isCopying(),
    )
  }

  get lifetime(): Binding['lifetime'] {
    if (this.kind === 'ServiceRedirection') return 'alias'
    if (this.kind === 'ConstantValue') return 'constant'
    return this.scope === 'Singleton' ? 'singleton' : 'transient'
  }

  get type(): Id | undefined {
    return this.raw.implementationType
  }

  get target(): Id | undefined {
    return this.raw.targetServiceIdentifier
  }

  get source(): unknown {
    return this.type ?? this.target ?? this.raw.factory ?? this.raw.provider ?? this.raw.value
  }

  get isNamed(): boolean {
    return v7HabitsOf(this.site.container).namingConditions.includes(String(this.#condition))
  }

  matches(lookup: Lookup | undefined, traps?: ProxyHandler<object>): boolean {
    const request = rootRequest(this.id, lookup)
    return this.#condition(traps ? new Proxy<Constraints>(request, traps) : request)
  }

  wants(): Want[] {
    if (this.target) return [{ id: this.target, optional: false }]
    const declared = this.#classMetadata()
    const elements = declared
      ? [...declared.constructorArguments, ...declared.properties.values()]
      : (this.raw.metadata?.arguments ?? [])
    return elements.flatMap((element) =>
      element && element.kind !== UNMANAGED
        ? [{ id: unwrapId(element.value), optional: element.optional || element.kind === MULTIPLE }]
        : [],
    )
  }

  destroyHooks(): DestroyHook[] {
    const { container } = this.site
    const { onDeactivation } = this.raw
    const { preDestroyMethodName: name, preDestroyMethodNames: names } =
      this.#classMetadata()?.lifecycle ?? {}
    const handlers = servicesOf(container).deactivationService.get(this.id) as
      Iterable<Deactivation> | undefined
    if (!handlers && !onDeactivation && !name && !names?.size) return []
    const hooks = {
      container: handlers ?? [],
      binding: onDeactivation ? [onDeactivation] : [],
      class: names ?? (name === undefined ? [] : [name]),
    }
    return v7HabitsOf(container).destroyOrder.flatMap((stage) => [...hooks[stage]])
  }

  release(kept?: { readonly bean: unknown }): void {
    assignFields(this.raw, { isSatisfiedBy: this.#condition, type: this.kind })
    if (this.lifetime === 'alias') return
    assignFields(this.raw, {
      scope: this.scope,
      onActivation: this.activation,
      cache: { isRight: kept !== undefined, value: kept?.bean },
    })
    // A plan that is out of our reach may still take it for a singleton.
    if (this.site.isGuest && this.scope === 'Transient')
      intercept(
        this.raw,
        'cache',
        () => COLD,
        () => {},
      )
  }

  /** What the planner of a container is to put into a plan for it. */
  forPlan(container: Container): V7Raw {
    if (this.scope !== 'Transient' || this.isMasked || this.site.isGuest) return this.raw
    // A stand-in sees a bean as it is made, which must then be all there is to it.
    const { postConstructMethodName: name, postConstructMethodNames: names } =
      this.#classMetadata()?.lifecycle ?? {}
    const isActivated = this.activation ?? servicesOf(container).activationService.get(this.id)
    if (isActivated || name || names?.size) return this.raw
    this.#hasStandIn = true
    return standInFor(this.raw, this.cache)
  }

  protected ask(container: Container): void {
    const base = basePrototypeOf(container) as V7Api
    base.get.call(container, this.id, { tag: { key: EXACTLY, value: this } })
  }

  protected interceptType(): void {
    const type = (): string => (this.isMaskedForCaller ? 'ConstantValue' : this.kind)
    intercept(this.raw, 'type', type, () => {})
  }

  /** The calls that follow `bind` may come after a look-up, whose plan has a stand-in for this binding. */
  protected override amend(change: () => void): void {
    change()
    if (this.#hasStandIn) servicesOf(this.site.container).planResultCacheService.clearCache()
  }

  #interceptCache(): void {
    /** What `isRight` found, for the read of `value` that follows it. */
    let provided: unknown = MISS
    /** An unbind reads the value many times, and after its awaits. */
    let doomed: unknown
    const isRight = (): boolean => {
      const bean = this.read()
      if (currentCall()?.purpose.endsWith('unbind')) doomed = bean
      else provided = bean
      return bean !== MISS
    }
    const cache = {
      get isRight(): boolean {
        return isRight()
      },
      get value(): unknown {
        const bean = provided === MISS ? doomed : provided
        provided = MISS
        return bean
      },
    }
    intercept<V7Raw['cache']>(
      this.raw,
      'cache',
      () => {
        if (this.scope !== 'Singleton') return this.cache.isQuiet || isCopying() ? COLD : cache
        // A clone would keep the very object that it is shown, unless that has a bean.
        if (!isCopying()) return cache
        const bean = this.read()
        return bean === MISS ? COLD : { isRight: true, value: bean }
      },
      ({ value }) => (this.scope === 'Singleton' ? this.#store(value) : this.cache.produced(value)),
    )
  }

  #store(built: unknown): void {
    const bean = this.write(built)
    // Inversify goes on with `built.then(…)`. Ours also waits for the bean's start hook.
    if (bean !== MISS && bean !== built && isThenable(built)) answerOnce(built, 'then', () => bean)
  }

  #isSatisfiedBy(constraints: Constraints): boolean {
    const { tags } = constraints
    const rehearsed = tags.get(REHEARSAL) as Binding[] | undefined
    const exactly = (tags.get(EXACTLY) as Binding | undefined) ?? rehearsed?.[0]
    // A rehearsal of an alias goes on to its target with the same tag.
    if (exactly?.id === this.id) return exactly === this
    const ancestry = currentLookUp()?.driver?.ancestry ?? this.site.ancestry
    const isSatisfied = this.#condition(watchedConstraints(constraints, ancestry, false))
    this.wasChosen ||= isSatisfied
    return isSatisfied
  }

  #classMetadata(): ClassMetadata | undefined {
    const type = this.raw.implementationType
    this.#metadata ??=
      type && (metadata.getOwnMetadata(CLASS_METADATA, type) as ClassMetadata | undefined)
    return this.#metadata
  }
}
