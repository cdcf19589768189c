import { TappedSlot } from '../beans/tap.js'
import type { Binding, Tap } from '../inversify/common/binding.js'
import type { Listener } from '../inversify/common/driver.js'
import { nameOf, type Id } from '../inversify/common/id.js'
import { recordOf, type Journal, type Snapshot } from '../state/containers.js'
import { liveLayers, type Layer } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, editingLayer } from '../state/scope.js'
import { slotOf, slotsOf, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { ContextError, lines } from '../support/errors.js'

/** Follows changes to a context's bindings, and ends each with the test or suite that made it. */
export class Edits implements Listener {
  readonly #context: RunningContext
  /** What the context itself changed, to be undone for the next user of the container. */
  readonly #own: Journal = new Map()
  readonly #byLayer = new Map<Layer, Journal>()

  constructor(context: RunningContext) {
    this.#context = context
  }

  tap(binding: Binding): Tap {
    const layer = editingLayer(this.#context)
    const isLayers = layer && this.#byLayer.get(layer)?.has(binding.id)
    return new TappedSlot(binding, this.#context, isLayers ? layer : undefined)
  }

  changing(id: Id): void {
    const context = this.#context
    const scope = currentScope()
    const layer = editingLayer(this.#context)
    const byContext = scope?.context?.isWithin(context) && scope.owner === undefined
    context.bindingsChanged()
    if (layer) this.#editIn(layer, id)
    else if (byContext || context.state === 'starting') this.#note(this.#own, id)
    else this.#editForGood(id)
    for (const { journal, lasting } of this.#snapshots) {
      if (!journal.has(id) && !layer) lasting.add(id)
      this.#note(journal, id)
    }
  }

  autobound(): void {
    this.#context.bindingsChanged()
  }

  snapshot(): void {
    this.#journalOf(editingLayer(this.#context))
    this.#snapshots = [...this.#snapshots, { journal: new Map(), lasting: new Set() }]
  }

  restore(): boolean {
    const snapshot = this.#snapshots.at(-1)
    if (!snapshot) return false
    const layer = editingLayer(this.#context)
    this.#journalOf(layer)
    this.#snapshots = this.#snapshots.slice(0, -1)
    for (const [id, saved] of snapshot.journal) {
      this.changing(id)
      this.#context.driver.restore(saved)
      if (snapshot.lasting.delete(id)) {
        for (const journal of this.#byLayer.values()) journal.delete(id)
        this.#context.markDirty(`by a restore of ${nameOf(id)}`)
      }
    }
    return true
  }

  replaced(): void {
    this.#context.bindingsChanged()
    this.#byLayer.forEach((journal) => journal.clear())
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

  #note(journal: Journal | undefined, id: Id): void {
    if (journal && !journal.has(id)) journal.set(id, this.#context.driver.save(id))
  }

  #journalOf(layer: Layer | undefined): Journal | undefined {
    let journal = layer && this.#byLayer.get(layer)
    if (!layer || journal) return journal
    this.#byLayer.set(layer, (journal = new Map()))
    const stack = this.#snapshots
    layer.onEnd(() => {
      for (const saved of journal.values()) this.#context.driver.restore(saved)
      this.#byLayer.delete(layer)
      this.#snapshots = stack
      this.#context.bindingsChanged()
    })
    return journal
  }

  #editIn(layer: Layer, id: Id): void {
    for (const [other, journal] of this.#byLayer) {
      if (journal.has(id) && !layer.isWithin(other)) throw this.#conflict(id, layer, other)
    }
    this.#note(this.#journalOf(layer), id)
    layer.markEdited()
    // Dependants are built again at their next use, as they would be in a container that was cold.
    const { bound, askers } = this.#affectedBy(id)
    store.hideDependants(layer, bound)
    store.hide(layer, askers)
    // A test that runs beside this one sees the change too, and must not share what it builds.
    for (const other of liveLayers) {
      if (other.context.isWithin(this.#context) && !layer.isWithin(other)) other.markEdited()
    }
  }

  /** A change at import. If built beans would have seen it, only a new start can show it to them. */
  #editForGood(id: Id): void {
    if (this.#context.kind !== 'cached') return
    const { bound, askers } = this.#affectedBy(id)
    if (
      [...bound, ...askers].some(
        (slot) => store.find(slot, undefined) ?? store.dependantsOf(slot).size > 0,
      )
    ) {
      this.#context.markDirty(`by a change to the binding of ${nameOf(id)}, made outside any test`)
    }
  }

  /** The slots of an id, and those that declare a need for it, be it optional and absent. */
  #affectedBy(id: Id): { bound: Slot[]; askers: Slot[] } {
    const all = this.#context.withDescendants().flatMap(({ driver }) => driver.allBindings())
    const askers = all.filter((binding) => binding.wants().some((want) => want.id === id))
    return { bound: slotsOf(this.#context, id), askers: askers.map(slotOf) }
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
