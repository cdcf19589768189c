import type { Container } from 'inversify'
import type { Binding, Tap } from '../inversify/binding.js'
import type { Listener, Saved } from '../inversify/driver.js'
import { nameOf, type Id } from '../inversify/id.js'
import { ContextError, lines } from './errors.js'
import { find, type Layer } from './layer.js'
import type { Level } from './level.js'
import { currentScope, layerIn } from './scope.js'
import { Slot, slotOf } from './slot.js'
import { singleton, state } from './state.js'

/** For each id that changed, how it was before the first change. */
type Journal = Map<Id, Saved>

interface Snapshot {
  readonly journal: Journal
  /** The ids that were changed outside any test or suite, so that restoring them is for good. */
  readonly lasting: Set<Id>
}

/** Kept by container, because a snapshot may outlast the context that it was taken under. */
const snapshots = singleton('snapshots', () => new WeakMap<Container, readonly Snapshot[]>())

/** Follows changes to a context's bindings, and ends each with the test or suite that made it. */
export class Edits implements Listener {
  readonly #level: Level
  /** What the context itself changed, to be undone for the next user of the container. */
  readonly #own: Journal = new Map()
  readonly #byLayer = new Map<Layer, Journal>()

  constructor(level: Level) {
    this.#level = level
  }

  tap(binding: Binding): Tap {
    const slot = new Slot(binding, this.#level)
    const layer = this.editingLayer()
    if (layer && this.#byLayer.get(layer)?.has(binding.id)) slot.boundIn = layer
    return slot
  }

  /** The layer with which a change made now would end. */
  editingLayer(): Layer | undefined {
    const level = this.#level
    const scope = currentScope()
    const layer = layerIn(scope, level)
    if (level.state === 'starting' || !layer?.level.lineage.includes(level)) return undefined
    // What a shared bean binds while it is built must last as long as that bean.
    return scope?.pinned && scope.bean && !scope.bean.layer ? undefined : layer
  }

  changing(id: Id): void {
    const level = this.#level
    const scope = currentScope()
    const layer = this.editingLayer()
    const byContext = scope?.level?.lineage.includes(level) && scope.owner === undefined
    level.forgetLookups()
    if (layer) this.#editIn(layer, id)
    else if (byContext || level.state === 'starting') this.#note(this.#own, id)
    else this.#editForGood(id)
    for (const { journal, lasting } of this.#snapshots) {
      if (!journal.has(id) && !layer) lasting.add(id)
      this.#note(journal, id)
    }
  }

  autobound(): void {
    this.#level.forgetLookups()
  }

  snapshot(): void {
    this.#journalOf(this.editingLayer())
    this.#snapshots = [...this.#snapshots, { journal: new Map(), lasting: new Set() }]
  }

  restore(): boolean {
    const snapshot = this.#snapshots.at(-1)
    if (!snapshot) return false
    const layer = this.editingLayer()
    this.#journalOf(layer)
    this.#snapshots = this.#snapshots.slice(0, -1)
    for (const [id, saved] of snapshot.journal) {
      this.changing(id)
      this.#level.driver.restore(saved)
      if (snapshot.lasting.delete(id)) {
        for (const journal of this.#byLayer.values()) journal.delete(id)
        this.#level.markStale(`by a restore of ${nameOf(id)}`)
      }
    }
    return true
  }

  replaced(): void {
    this.#level.forgetLookups()
    this.#byLayer.forEach((journal) => journal.clear())
    this.#level.markStale('by a restore of a snapshot that was taken before it started')
  }

  /** Takes the context's own modules and bindings out of the container again. */
  undoOwn(): void {
    for (const saved of this.#own.values()) this.#level.driver.restore(saved)
  }

  get #snapshots(): readonly Snapshot[] {
    return snapshots.get(this.#level.driver.container) ?? []
  }

  set #snapshots(stack: readonly Snapshot[]) {
    snapshots.set(this.#level.driver.container, stack)
  }

  #note(journal: Journal | undefined, id: Id): void {
    if (journal && !journal.has(id)) journal.set(id, this.#level.driver.save(id))
  }

  #journalOf(layer: Layer | undefined): Journal | undefined {
    let journal = layer && this.#byLayer.get(layer)
    if (!layer || journal) return journal
    this.#byLayer.set(layer, (journal = new Map()))
    const stack = this.#snapshots
    layer.cleanups.push(() => {
      for (const saved of journal.values()) this.#level.driver.restore(saved)
      this.#byLayer.delete(layer)
      this.#snapshots = stack
      this.#level.forgetLookups()
    })
    return journal
  }

  #editIn(layer: Layer, id: Id): void {
    for (const [other, journal] of this.#byLayer) {
      if (journal.has(id) && !layer.isWithin(other)) throw this.#conflict(id, layer, other)
    }
    this.#note(this.#journalOf(layer), id)
    layer.edited = true
    // Holders are built again at their next use, as they would be in a container that was cold.
    const { bound, askers } = this.#affectedBy(id)
    layer.hideHolders(bound)
    layer.hide(askers)
    // A test that runs beside this one sees the change too, and must not share what it builds.
    for (const other of state.layers) {
      if (other.level.lineage.includes(this.#level) && !layer.isWithin(other)) other.edited = true
    }
  }

  /** A change at import. If built beans would have seen it, only a new start can show it to them. */
  #editForGood(id: Id): void {
    if (!this.#level.isCached) return
    const { bound, askers } = this.#affectedBy(id)
    if ([...bound, ...askers].some((slot) => find(slot, undefined) ?? slot.holders.size > 0)) {
      this.#level.markStale(`by a change to the binding of ${nameOf(id)}, made outside any test`)
    }
  }

  /** The slots of an id, and those that declare a need for it, be it optional and absent. */
  #affectedBy(id: Id): { bound: Slot[]; askers: Slot[] } {
    const all = this.#level.withDescendants().flatMap(({ driver }) => driver.allBindings())
    const askers = all.filter((binding) => binding.wants().some((want) => want.id === id))
    return { bound: this.#level.slotsOf(id), askers: askers.map(slotOf) }
  }

  #conflict(id: Id, layer: Layer, other: Layer): ContextError {
    return new ContextError(
      lines(
        `${layer.label} and ${other.label} both change the binding of ${nameOf(id)} in context ${this.#level.label}, at the same time.`,
        'A container has one set of bindings for all. Use app.override, which concurrent tests can do.',
      ),
    )
  }
}
