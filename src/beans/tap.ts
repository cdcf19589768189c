import { MISS, type Tap } from '../inversify/common/binding.js'
import type { Call } from '../inversify/common/calls.js'
import { currentLookUp, type DrivenCall } from '../inversify/common/driver.js'
import type { Bean } from '../state/bean.js'
import { occupantOf, recordOf } from '../state/containers.js'
import { layerOn, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { activeContext, currentScope, hasPinnedBeans, layerIn, type Scope } from '../state/scope.js'
import { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isThenable } from '../support/values.js'
import { variesWithAsker } from './askers.js'
import { askerIn, handOver, type Asker } from './building.js'
import { dropBean } from './destroy.js'
import { TransientOrigins } from './origins.js'
import { adoptPrebuilt } from './prebuilt.js'
import { provide } from './provide.js'
import { beanToUnbind, wasAskedFor } from './unbinding.js'

/** A slot in the place of its binding's cache: it answers Inversify for the calling scope. */
export class TappedSlot extends Slot implements Tap {
  /** The slots of child contexts that need a bean of their own from this binding. */
  #inChildren: WeakMap<RunningContext, Slot> | undefined
  #doomed: Bean | undefined
  #window: ReturnType<typeof store.windowOn> | undefined
  #origins: TransientOrigins | undefined

  /** The bean that a scope sees in it, if one is built. */
  beanIn(scope: Scope | undefined): Bean | undefined {
    if (store.hasViews) return store.find(this, layerIn(scope, this.context))
    return (this.#window ??= store.windowOn(this)).shared
  }

  get isQuiet(): boolean {
    return !this.binding.isMasked && !hasPinnedBeans() && this.context.state !== 'closed'
  }

  provide(): unknown {
    const scope = currentScope()
    const asker = askerIn(scope, this.context)
    if (this.binding.isKept) return this.#provideKept(asker)
    const override = store.find(this, asker.layer)
    handOver(this, override, asker)
    if (override) return override.value
    this.context.assertOpen()
    scope?.build?.enterTransient(this)
    return MISS
  }

  peek(which?: 'shared'): unknown {
    if (this.binding.prebuilt) return this.binding.prebuilt.bean
    const bean = store.find(this, which ? undefined : layerIn(currentScope(), this.context))
    return bean ? bean.value : MISS
  }

  isOverridden(): boolean {
    return store.find(this, layerIn(currentScope(), this.context))?.isOverride ?? false
  }

  produced(value: unknown): void {
    if (hasPinnedBeans()) currentScope()?.build?.leaveTransient(this)
    ;(this.#origins ??= new TransientOrigins(this)).record(value)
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
  #provideKept(asker: Asker): unknown {
    const { binding, context } = this
    if (binding.prebuilt) adoptPrebuilt(this)
    this.#undoEarlierAsker(asker)
    const call = currentLookUp()
    const own = binding.site.container
    const found = store.find(this, asker.layer)
    const isSettled = found && (found.isOverride || !(binding.isFactory || this.#inChildren))
    if (call?.container === own || this.isGuest || isSettled) return provide(this, asker)

    // After an await no call is known, and a child context may have been the one to ask.
    const asked = call ? occupantOf(call.driver?.container ?? own) : activeContext()
    if (asked && asked !== context && asked.isWithin(context))
      return this.#provideToChild(asked, asker, call)
    if (call?.isPrivate && !this.#needsAsker) return provide(this, asker, own)

    // As in a plain container, the first to ask for a factory settles where it looks beans up.
    const isFirst = call && asker.isOnDemand && found && !found.wasSeenFrom(asker.layer)
    if (isFirst && binding.isFactory) store.setAside(found, layerOn(context, asker.layer))
    return provide(this, asker)
  }

  /**
   * A child context's beans never enter a parent's singleton, which other children share. Where the
   * asker settles what a bean is, the child gets one of its own.
   */
  #provideToChild(child: RunningContext, asker: Asker, call: DrivenCall | undefined): unknown {
    const { binding } = this
    const known = this.#inChildren?.get(child)
    const [parents, childs] = [this, known].map((slot) => slot && store.find(slot, asker.layer))
    const wasSeen = (bean: Bean | undefined): boolean => bean?.wasSeenFrom(asker.layer) ?? false
    const isParents = binding.isFactory
      ? wasSeen(parents) &&
        !wasSeen(childs) &&
        [...store.dependantsOf(this)].every(({ slot }) => slot.context !== this.context)
      : !childs && (parents !== undefined || !this.#needsAsker)
    if (isParents) return provide(this, asker, binding.site.container)

    const slot = known ?? new Slot(binding, child, this.boundIn)
    ;(this.#inChildren ??= new WeakMap()).set(child, slot)
    const isElsewhere = binding.isFactory && (!call || call.isPrivate)
    return provide(slot, asker, isElsewhere ? child.driver.container : undefined)
  }

  get #needsAsker(): boolean {
    return this.binding.needsAsker || variesWithAsker(this)
  }

  /** A bean that the start has built for one asker is not right for a test in which another comes first. */
  #undoEarlierAsker({ layer, isOnDemand }: Asker): void {
    const bean = layer && isOnDemand ? store.find(this, layer) : undefined
    if (!bean?.isAskers || bean.layer || !layerOn(this.context, layer)) return
    if (!wasAskedFor(bean, layer)) store.hide(layer as Layer, [this])
  }
}
