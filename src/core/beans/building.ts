import { openBuild, openBuilds, type OpenBuild } from '../../inversify/common/calls.js'
import { ContextError, lines } from '../../support/errors.js'
import { isObject, isThenable, quiet } from '../../support/values.js'
import { Bean } from '../state/bean.js'
import { Build, type Failure } from '../state/build.js'
import { layerOn, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, dependantIn, enterScope, layerIn, pin, unpin } from '../state/scope.js'
import type { Scope } from '../state/scope.js'
import { slotOf, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { watchBuilds } from './build-watch.js'
import { discard } from './destroy.js'
import { enrol, startLateBeans } from './hooks.js'
import { noteLateLookUp } from './late.js'
import { noteBuilt, noteKept, recordOrigin } from './origins.js'
import { holdRequestBeans } from './request-scope.js'
import { variesWithRequester } from './requesters.js'

/** Each unbuilt bean in a chain takes stack, and Inversify 6.0 runs out of it soon after this. */
export const MAX_BUILD_DEPTH = 200

const chains = new WeakMap<object, readonly Slot[]>()

/** The slots from the bean that was asked for down to the one whose build threw this. */
export function chainOf(error: unknown): readonly Slot[] | undefined {
  return isObject(error) ? chains.get(error) : undefined
}

/** Who wants a bean, and the layer that they see. */
export interface Requester {
  readonly layer: Layer | undefined
  /** The scope of the bean that is being built or started, if the requester is such a bean. */
  readonly scope: Scope | undefined
  /** Whether the application asks, and not the harness on its own account. */
  readonly isOnDemand: boolean
}

export function requesterIn(scope: Scope | undefined, context: RunningContext): Requester {
  return {
    layer: layerIn(scope, context),
    scope: dependantIn(scope) && scope,
    isOnDemand: !scope?.pinned || (scope.build?.isOnDemand ?? false),
  }
}

/** The build of the nearest singleton of a context that is waiting for a requester's answer. */
export function contextBuildBehind({ scope }: Requester): Build | undefined {
  let build = scope?.build
  while (build?.bean.slot.isGuest) build = build.parent
  return build
}

/** Records that a requester was handed a slot's bean. */
export function handOver(slot: Slot, bean: Bean | undefined, requester: Requester): void {
  if (requester.isOnDemand) bean?.seenFrom(requester.layer)
  const { bean: dependant, build } = requester.scope ?? {}
  if (!dependant) return bean && requester.isOnDemand ? noteLateLookUp(bean) : undefined
  // What a test bound, or a child container's own bean, is not there for the next test.
  const isPassing = slot.boundIn || (slot.isGuest && build?.isForGuest)
  // A transient has no bean, but a layer may have asked for it anew.
  const home = bean
    ? bean.layer
    : requester.layer?.nearest((outer) => !!store.viewOf(outer)?.has(slot))
  store.hold(
    dependant,
    slot,
    (isPassing && build && layerOn(slot.context, requester.layer)) || home,
  )
}

/** A double has answered for a slot. A bean that is being built on that answer is the layer's alone. */
export function tieToLayer(slot: Slot, layer: Layer | undefined): void {
  const bean = currentScope()?.build?.bean
  if (bean && layer) store.hold(bean, slot, layer)
}

/**
 * Inversify is about to build a slot's bean, in the middle of its own plan. Until it stores that or
 * throws, everything runs in the new bean's scope, which is how its dependencies are recorded.
 */
export function beginBuild(slot: Slot, requester: Requester, isForGuest: boolean): Bean {
  if (openBuilds() >= MAX_BUILD_DEPTH) throw depthError(slot)
  const { layer, isOnDemand } = requester
  const varies = variesWithRequester(slot)
  // The first requester may settle what the bean is built from, and another test may have another.
  const isRequesterSpecific =
    varies || slot.binding.needsRequester || (isForGuest && slot.binding.isFactory)
  const home = slot.boundIn || isRequesterSpecific ? layerOn(slot.context, layer) : undefined
  const bean = new Bean(slot, home ?? claimingLayer(slot, layer), varies ? 'requester' : 'binding')
  const build = new Build(bean, requester.scope?.build, layer, isOnDemand, isForGuest)
  openBuild(slot.binding, new ScopedBuild(build, requester))
  removeAdded(slot)
  return bean
}

/** A bean that is built again finds the container as its first build did. In a layer, that lasts until its end. */
function removeAdded(slot: Slot): void {
  const { context } = slot
  slot.added = slot.added.filter((binding) => !slotOf(binding).boundIn?.hasEnded)
  for (const binding of slot.added) {
    if (!context.driver.bindings(binding.id).includes(binding)) continue
    context.driver.listener.changing(binding.id, 'bindings')
    context.driver.remove(binding)
  }
}

/** Enters a build's scope as it is made, and sees the build to its end. */
class ScopedBuild implements OpenBuild {
  readonly #build: Build
  readonly #requester: Requester
  readonly #outer = currentScope()
  readonly #scope: Scope
  readonly #unwatch: () => void
  readonly #endWork: (() => void) | undefined

  constructor(build: Build, requester: Requester) {
    const { bean } = build
    this.#build = build
    this.#requester = requester
    this.#scope = { context: bean.slot.context, layer: requester.layer, pinned: true, bean, build }
    const { slot, layer } = bean
    const isLateAndShared = slot.context.state !== 'starting' && !layer && !slot.isGuest
    const isInsideOne =
      build.parent !== undefined && !build.parent.bean.layer && !build.parent.bean.slot.isGuest
    this.#endWork = isLateAndShared && !isInsideOne ? slot.context.beginWork('build') : undefined
    this.#unwatch = watchBuilds(bean.slot.context)
    store.track(build)
    pin(this.#scope)
    enterScope(this.#scope)
  }

  finish(built: unknown): unknown {
    enterScope(this.#outer)
    if (isThenable(built)) return this.#finishLater(built)
    void this.#succeed(built)
    return built
  }

  abandon(error: unknown): void {
    enterScope(this.#outer)
    this.#fail(error)
  }

  #finishLater(built: PromiseLike<unknown>): Promise<unknown> {
    const settled = Promise.resolve(built).then(
      (value) => this.#succeed(value)?.then(() => value) ?? value,
      (error: unknown) => {
        this.#fail(error)
        throw error
      },
    )
    this.#build.goOnAs(quiet(settled))
    return settled
  }

  /** Returns a promise if a start hook is still running. */
  #succeed(value: unknown): Promise<void> | undefined {
    const { bean } = this.#build
    holdRequestBeans(bean, this.#requester.layer)
    const isKept = keep(bean, value, this.#end(), this.#build.promise !== undefined)
    handOver(bean.slot, bean, this.#requester)
    if (!isKept) return undefined
    bean.slot.notify(this.#requester.layer, value)
    if (this.#requester.scope) return undefined
    const starting = startLateBeans(bean.slot.context)
    return starting ? starting.then(noteBuilt) : void noteBuilt()
  }

  #fail(error: unknown): void {
    const failure = this.#build.blame(error)
    if (isObject(error)) chains.set(error, failure.chain)
    this.#end(failure)
    this.#build.bean.drop()
  }

  #end(failure?: Failure): number {
    store.untrack(this.#build)
    unpin(this.#scope)
    this.#unwatch()
    this.#endWork?.()
    this.#scope.layer = this.#build.bean.layer
    this.#scope.build = undefined
    return this.#build.end(failure)
  }
}

/** The layer that a new bean lives in whatever it comes to hold. None means that it may be shared. */
function claimingLayer(slot: Slot, layer: Layer | undefined): Layer | undefined {
  const { binding, context } = slot
  return layer?.nearest(
    (outer) => !!store.viewOf(outer)?.has(slot) || outer.claims(binding, context),
  )
}

/** Finishes a bean, and puts it in its home. One whose home is gone or taken is destroyed instead. */
export function keep(bean: Bean, value: unknown, ms = 0, isAsync = false): boolean {
  bean.finish({ value, ms, isAsync, isFirstOwner: recordOrigin(value, bean.slot, bean) })
  const isKept = store.keep(bean)
  if (isKept) noteKept(bean)
  if (isKept) enrol(bean)
  else discard(bean)
  return isKept
}

function depthError(slot: Slot): ContextError {
  return new ContextError(
    lines(
      `Building ${slot.name} in context ${slot.context.label} goes more than ${MAX_BUILD_DEPTH} unbuilt beans deep.`,
      'Let the context build them at start, without `lazy`, where it can begin at the far end.',
    ),
  )
}
