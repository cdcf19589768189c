import { MISS, type BindingCache } from '../../inversify/common/binding.js'
import type { Call } from '../../inversify/common/calls.js'
import { currentLookUp, type DrivenCall } from '../../inversify/common/driver.js'
import { isThenable } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import { occupantOf, recordOf } from '../state/containers.js'
import { layerOn } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import {
  activeContext,
  currentScope,
  dependantIn,
  hasPinnedBeans,
  layerIn,
  type Scope,
} from '../state/scope.js'
import { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { requesterIn, contextBuildBehind, handOver, type Requester } from './building.js'
import { dropBean } from './destroy.js'
import { TransientOrigins } from './origins.js'
import { adoptPrebuilt } from './prebuilt.js'
import { provide } from './provide.js'
import { noteRequestBean } from './request-scope.js'
import { variesWithRequester } from './requesters.js'
import { beanToUnbind, wasAskedFor } from './unbinding.js'

/** A slot in the place of its binding's cache: it answers Inversify for the calling scope. */
export class InterceptingSlot extends Slot implements BindingCache {
  /** The slots of child contexts that need a bean of their own from this binding. */
  #inChildren: WeakMap<RunningContext, Slot> | undefined
  #doomed: Bean | undefined
  #record: ReturnType<typeof store.sharedIn> | undefined
  #origins: TransientOrigins | undefined

  /** The bean that a scope sees in this slot, if one is built. */
  beanIn(scope: Scope | undefined): Bean | undefined {
    if (store.hasViews) return store.find(this, layerIn(scope, this.context))
    return (this.#record ??= store.sharedIn(this)).shared
  }

  get isQuiet(): boolean {
    return !this.binding.isMasked && !hasPinnedBeans() && this.context.state !== 'closed'
  }

  provide(): unknown {
    const scope = currentScope()
    const requester = requesterIn(scope, this.context)
    if (this.binding.isKept) return this.#provideKept(requester)
    const override = store.find(this, requester.layer)
    handOver(this, override, requester)
    if (override) return override.value
    this.context.assertOpen()
    scope?.build?.enterTransient(this)
    return MISS
  }

  peek(which?: 'shared'): unknown {
    if (this.binding.prebuilt) return this.binding.prebuilt.bean
    const layer = which ? undefined : layerIn(currentScope(), this.context)
    const child = this.#inChildren && !which ? this.#askingChild(currentLookUp()) : undefined
    const inChild = child && this.#inChildren?.get(child)
    const bean = store.find(this, layer) ?? (inChild && store.find(inChild, layer))
    return bean ? bean.value : MISS
  }

  isOverridden(): boolean {
    return store.find(this, layerIn(currentScope(), this.context))?.isOverride ?? false
  }

  produced(value: unknown): void {
    const scope = hasPinnedBeans() ? currentScope() : undefined
    const dependant = dependantIn(scope)
    scope?.build?.leaveTransient(this)
    if (this.binding.isPerRequest) noteRequestBean(this, dependant)
    ;(this.#origins ??= new TransientOrigins(this)).record(value, dependant !== undefined)
    if (this.isWatched && !isThenable(value))
      this.notify(layerIn(currentScope(), this.context), value)
  }

  unbinding(call: Call): unknown {
    adoptPrebuilt(this)
    const doomed = beanToUnbind(this, call as DrivenCall)
    this.#doomed = doomed?.bean
    return doomed ? doomed.value : MISS
  }

  unbound(): void {
    // A restore brings the binding back with its bean, destroyed or not.
    const mayReturn = recordOf(this.binding.site.container).snapshots.length > 0
    if (this.#doomed && !mayReturn) dropBean(this.#doomed)
    this.#doomed = undefined
  }

  /** Where a singleton is built, and for whom, depends on the container that was asked. */
  #provideKept(requester: Requester): unknown {
    const { binding } = this
    if (binding.prebuilt) adoptPrebuilt(this)
    const call = currentLookUp()
    const own = binding.site.container
    const found = this.#findFor(requester)
    const isSettled = found && (found.isOverride || !(binding.isFactory || this.#inChildren))
    if (isSettled) return (handOver(this, found, requester), found.value)
    if (call?.container === own || this.isGuest) return provide(this, requester)

    const child = this.#askingChild(call)
    if (child) return this.#provideToChild(child, requester, call)
    if (call?.isPrivate && !this.#needsRequester) return provide(this, requester, own)
    if (call && isForSharedSingleton(this, requester)) return provide(this, requester, own)
    if (call) undoUnaskedFactory(this, requester)
    return provide(this, requester)
  }

  /** After an await no call is known, and a child context may have been the one to ask. */
  #askingChild(call: DrivenCall | undefined): RunningContext | undefined {
    const asked = call ? call.driver && occupantOf(call.driver.container) : activeContext()
    return asked !== this.context && asked?.isWithin(this.context) ? asked : undefined
  }

  /**
   * A child context's beans never enter a parent's singleton, which other children share. Where the
   * requester settles what a bean is, the child gets one of its own.
   */
  #provideToChild(
    child: RunningContext,
    requester: Requester,
    call: DrivenCall | undefined,
  ): unknown {
    const { binding, context } = this
    const known = this.#inChildren?.get(child)
    const [parents, childs] = [this, known].map((slot) => slot && store.find(slot, requester.layer))
    if (binding.isFactory) {
      const wasSeen = (bean: Bean | undefined): boolean =>
        bean?.wasSeenFrom(requester.layer) ?? false
      const isHeld = [...store.dependantsOf(this)].some(({ slot }) => slot.context === context)
      if (wasSeen(parents) && !wasSeen(childs) && !isHeld) return provide(this, requester)
    } else if (!childs) {
      if (parents || !this.#needsRequester) return provide(this, requester, binding.site.container)
      // What a test has built ends with it, and outside the cache the first requester wins for good.
      if (layerOn(context, requester.layer) || context.kind !== 'cached')
        return provide(this, requester)
    }

    const slot = known ?? new Slot(binding, child, this.boundIn)
    ;(this.#inChildren ??= new WeakMap()).set(child, slot)
    const { container } = child.driver
    if (binding.isFactory && (!call || call.isPrivate || isForSharedSingleton(slot, requester)))
      return provide(slot, requester, container)
    if (call?.container !== container) undoUnaskedFactory(slot, requester)
    return provide(slot, requester)
  }

  get #needsRequester(): boolean {
    return this.binding.needsRequester || variesWithRequester(this)
  }

  /** A bean that the start has built for one requester is not right for a test in which another comes first. */
  #findFor({ layer, isOnDemand }: Requester): Bean | undefined {
    const bean = store.find(this, layer)
    if (
      !bean?.isRequesterSpecific ||
      bean.layer ||
      !isOnDemand ||
      !layer?.context.isWithin(this.context)
    )
      return bean
    if (wasAskedFor(bean, layer)) return bean
    store.hide(layer, [this])
    return undefined
  }
}

/** A singleton that tests may share gets the context's own factory, whichever container was asked for it. */
function isForSharedSingleton({ binding, context }: Slot, requester: Requester): boolean {
  return (
    binding.isFactory && Boolean(layerOn(context, requester.layer) && contextBuildBehind(requester))
  )
}

/** As in a plain container, the first to ask for a factory settles where it looks beans up. */
function undoUnaskedFactory(slot: Slot, { layer, isOnDemand }: Requester): void {
  const bean = slot.binding.isFactory && isOnDemand ? store.find(slot, layer) : undefined
  if (bean && !bean.wasSeenFrom(layer)) store.setAside(bean, layerOn(slot.context, layer))
}
