import type { Binding, BindingCache } from '../../inversify/common/binding.js'
import { currentCall, type Call } from '../../inversify/common/calls.js'
import type { Driver } from '../../inversify/common/driver.js'
import { isId, nameOf, type Id } from '../../inversify/common/id.js'
import type { Aspect, Listener } from '../../inversify/common/listener.js'
import { getOrCreate, withAll } from '../../support/collections.js'
import { ContextError, lines } from '../../support/errors.js'
import { InterceptingSlot } from '../beans/intercepting-slot.js'
import { recordLookUp } from '../beans/look-up.js'
import { isOfEarlierFile, isTracing } from '../beans/origins.js'
import { wasAskedFor } from '../beans/unbinding.js'
import type { Bean } from '../state/bean.js'
import { recordOf, type Snapshot, type UndoLog } from '../state/containers.js'
import { liveLayers, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, dependantIn, editingLayer, layerIn } from '../state/scope.js'
import { slotOf, slotsOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { mockForLookUp } from './mocks.js'
import { mask } from './override.js'
import { markBeans, rewindBeans } from './snapshots.js'

/** Follows changes to a context's bindings, and ends each with the test or suite that made it. */
export class Edits implements Listener {
  readonly #context: RunningContext
  /** What the context itself changed, to be undone for the next user of the container. */
  readonly #own: UndoLog = new Map()
  readonly #byLayer = new Map<Layer, UndoLog>()
  /** The ids that each bean has unbound as it was built. */
  readonly #unbound = new WeakMap<Bean, Set<Id>>()

  constructor(context: RunningContext) {
    this.#context = context
  }

  cacheFor(binding: Binding): BindingCache {
    const layer = editingLayer(this.#context)
    const isLayers = layer && this.#byLayer.get(layer)?.has(binding.id)
    return new InterceptingSlot(binding, this.#context, isLayers ? layer : undefined)
  }

  changing(id: Id, aspect: Aspect): void {
    const context = this.#context
    const scope = currentScope()
    const layer = editingLayer(this.#context)
    const byContext = scope?.context?.isWithin(context) && scope.owner === undefined
    context.bindingsChanged()
    if (layer) this.#editIn(layer, id)
    else if (byContext || context.state === 'starting') this.#note(this.#own, id)
    else if (aspect !== 'other') this.#editForGood(id)
    for (const { undoLog, lasting } of this.#snapshots) {
      if (!undoLog.has(id) && !layer) lasting.add(id)
      this.#note(undoLog, id)
    }
    if (layer) this.#displace(layer, id, aspect)
  }

  lookingUp(id: Id, { container }: Call, isRequired: boolean): void {
    const context = this.#context
    const isNested = currentCall() !== undefined
    if (!isNested && isTracing()) recordLookUp(currentScope(), id)
    if (!context.definition.autoMock || !isId(id)) return
    const isForBean = isNested || dependantIn(currentScope()) !== undefined
    const isElsewhere =
      container !== context.driver.container &&
      context.driver.bindingsFrom(container, id).length > 0
    mockForLookUp(context, id, isForBean && isRequired && !isElsewhere)
  }

  added(binding: Binding): void {
    editingLayer(this.#context)?.guard?.bound(binding.id)
    const bean = dependantIn(currentScope())
    // After a `rebind`, the next build must find a binding to replace.
    if (bean?.slot.context === this.#context && !this.#unbound.get(bean)?.has(binding.id))
      bean.slot.added.push(binding)
  }

  removed(binding: Binding): void {
    editingLayer(this.#context)?.guard?.unbound(binding)
    const bean = dependantIn(currentScope())
    if (bean) getOrCreate(this.#unbound, bean, () => new Set()).add(binding.id)
  }

  viewer(): Layer | undefined {
    return layerIn(currentScope(), this.#context)
  }

  autobound(): void {
    this.#context.bindingsChanged()
  }

  snapshot(): void {
    const layer = editingLayer(this.#context)
    this.#undoLogOf(layer)
    const beans = markBeans(this.#context, layer)
    this.#snapshots = [...this.#snapshots, { beans, undoLog: new Map(), lasting: new Set() }]
  }

  restore(): boolean {
    const snapshot = this.#snapshots.at(-1)
    if (!snapshot) return false
    const layer = editingLayer(this.#context)
    this.#undoLogOf(layer)
    this.#snapshots = this.#snapshots.slice(0, -1)
    for (const [id, saved] of snapshot.undoLog) {
      this.changing(id, 'bindings')
      this.#context.driver.restore(saved)
      if (snapshot.lasting.delete(id)) {
        for (const undoLog of this.#byLayer.values()) undoLog.delete(id)
        this.#context.markDirty(`by a restore of ${nameOf(id)}`)
      }
    }
    if (snapshot.beans.context === this.#context) rewindBeans(snapshot.beans, layer)
    return true
  }

  replaced(): void {
    this.#context.bindingsChanged()
    this.#byLayer.forEach((undoLog) => undoLog.clear())
    this.#context.markDirty('by a restore of a snapshot that was taken before it started')
  }

  /** Takes the context's own modules and bindings out of the container again. */
  undoOwn(): void {
    for (const saved of this.#own.values()) this.#context.driver.restore(saved)
  }

  get #snapshots(): readonly Snapshot[] {
    return recordOf(this.#context.driver.container).snapshots
  }

  set #snapshots(stack: readonly Snapshot[]) {
    recordOf(this.#context.driver.container).snapshots = stack
  }

  #note(undoLog: UndoLog | undefined, id: Id): void {
    if (undoLog && !undoLog.has(id)) undoLog.set(id, this.#context.driver.save(id))
  }

  #undoLogOf(layer: Layer | undefined): UndoLog | undefined {
    let undoLog = layer && this.#byLayer.get(layer)
    if (!layer || undoLog) return undoLog
    this.#byLayer.set(layer, (undoLog = new Map()))
    const stack = this.#snapshots
    layer.onEnd(() => {
      for (const saved of undoLog.values()) this.#context.driver.restore(saved)
      this.#byLayer.delete(layer)
      this.#snapshots = stack
      this.#context.bindingsChanged()
    })
    return undoLog
  }

  #editIn(layer: Layer, id: Id): void {
    for (const [other, undoLog] of this.#byLayer) {
      if (undoLog.has(id) && !layer.isWithin(other)) throw this.#conflict(id, layer, other)
    }
    this.#note(this.#undoLogOf(layer), id)
    // From now on, what the layer's overrides stand for may lack something that it needs.
    for (let outer: Layer | undefined = layer; outer && !layer.isEdited; outer = outer.parent) {
      for (const [slot, bean] of store.viewOf(outer) ?? []) if (bean?.isOverride) mask(layer, slot)
    }
    layer.markEdited()
    // A test that runs beside this one sees the change too, and must not share what it builds.
    for (const other of liveLayers) {
      if (other.context.isWithin(this.#context) && !layer.isWithin(other)) other.markEdited()
    }
  }

  /** What a change concerns is built again at its next use, as it would be in a container that was cold. */
  #displace(layer: Layer, id: Id, aspect: Aspect): void {
    const bound = slotsOf(this.#context, id)
    const guests = this.#drivers().flatMap((driver) => driver.guests())
    if (aspect === 'bindings') {
      const guestsWanting = guests.filter((guest) => guest.wants().some((want) => want.id === id))
      store.hideDependants(layer, withTargets(bound))
      store.hide(layer, [...this.#slotsWanting(id), ...guestsWanting.map(slotOf)])
      // If autobind has bound the class for an earlier test, this test's binding would be ambiguous.
      if (!bound.some((slot) => isAskedFor(slot, layer))) this.#context.driver.removeAutobound(id)
    }
    if (aspect === 'activations') {
      const below = this.#drivers().flatMap((driver) => driver.bindings(id))
      const slots = [
        ...bound,
        ...[...below, ...guests.filter((guest) => guest.id === id)].map(slotOf),
      ]
      store.hide(
        layer,
        slots.filter((slot) => !isAskedFor(slot, layer)),
      )
    }
  }

  /** A change at import. If built beans would have seen it, only a new start can show it to them. */
  #editForGood(id: Id): void {
    if (this.#context.kind !== 'cached') return
    const isInUse = (slot: Slot): boolean =>
      store.find(slot, undefined) !== undefined || [...store.dependantsOf(slot)].length > 0
    const slots = new Set(
      [...slotsOf(this.#context, id), ...this.#slotsWanting(id)].filter(isInUse),
    )
    if (slots.size > 0)
      this.#context.markDirty(`by a change to the binding of ${nameOf(id)}, made outside any test`)
    // On a worker of its own, the running file would not have built an earlier file's lazy beans yet.
    for (const slot of slots) {
      const bean = store.find(slot, undefined)
      if (bean?.isLazy && isOfEarlierFile(bean)) store.setAside(bean, undefined)
      for (const dependant of store.dependantsOf(slot)) slots.add(dependant.slot)
    }
  }

  /** The slots that declare a need for an id, be it optional and absent. */
  #slotsWanting(id: Id): Slot[] {
    return this.#drivers()
      .flatMap((driver) => driver.wanting(id))
      .map(slotOf)
  }

  /** Those of the context and of its descendants. */
  #drivers(): Driver[] {
    return this.#context.withDescendants().flatMap((each) => (each.hasContainer ? each.driver : []))
  }

  #conflict(id: Id, layer: Layer, other: Layer): ContextError {
    return new ContextError(
      lines(
        `${layer.label} and ${other.label} both change the binding of ${nameOf(id)} in context ${this.#context.label}, at the same time.`,
        'A container has one set of bindings for all. Use app.override, which concurrent tests can do.',
      ),
    )
  }
}

function isAskedFor(slot: Slot, layer: Layer): boolean {
  const bean = store.find(slot, layer)
  return bean !== undefined && wasAskedFor(bean, layer)
}

/** What has looked an alias up holds only the bean that it stands for. */
function withTargets(slots: readonly Slot[]): Set<Slot> {
  return withAll(slots, (slot) => (slot.binding.lifetime === 'alias' ? slotsWantedBy(slot) : []))
}
