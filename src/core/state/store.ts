import { processGlobal } from '../../support/globals.js'
import { getOrCreate } from '../../support/collections.js'
import { privateField } from '../../support/private-field.js'
import { WeakBag } from '../../support/weak-bag.js'
import type { Bean } from './bean.js'
import type { Build } from './build.js'
import type { Layer } from './layer.js'
import type { RunningContext } from './running-context.js'
import type { Slot } from './slot.js'

/** What the store knows of one slot. */
interface SlotRecord {
  shared: Bean | undefined
  /** Every live bean, in any layer, that was handed this slot's bean. */
  readonly dependants: Set<Bean>
  /** Dependants that are guests. They are held weakly, since nobody tells when a child container is dropped. */
  guests?: WeakBag<Bean>
  builds: readonly Build[]
}

/** The slots in which a layer differs. Null hides the outer bean, so that the next look-up builds one. */
export type View = ReadonlyMap<Slot, Bean | null>

const newRecord = (): SlotRecord => ({ shared: undefined, dependants: new Set(), builds: [] })
const NO_BEANS: ReadonlySet<Bean> = new Set()

/**
 * Which bean each layer sees in each slot, and who holds whom. A layer has entries only where it
 * differs, so its cost follows the change and not the size of the application.
 */
class Store {
  readonly #records = privateField<SlotRecord>()
  readonly #views = new Map<Layer, Map<Slot, Bean | null>>()
  /** Not weak, since that would keep each layer's beans past the young generation's collections. */
  readonly #beans = new Map<RunningContext | Layer, Set<Bean>>()
  #count = 0

  /** Whether any layer differs from its context. */
  get hasViews(): boolean {
    return this.#views.size > 0
  }

  /** The bean that a layer sees in a slot, if one is built. */
  find(slot: Slot, from: Layer | undefined): Bean | undefined {
    for (let layer = from; layer !== undefined && this.#views.size > 0; layer = layer.parent) {
      const bean = this.#views.get(layer)?.get(slot)
      if (bean !== undefined) return bean ?? undefined
    }
    return this.#records.get(slot)?.shared
  }

  /** An object that always has a slot's shared bean, so that a hot path need not find it each time. */
  sharedIn(slot: Slot): { readonly shared: Bean | undefined } {
    return this.#recordOf(slot)
  }

  viewOf(layer: Layer): View | undefined {
    return this.#views.get(layer)
  }

  /** A context's live beans in all layers, or the beans that a layer must destroy. */
  beansOf(home: RunningContext | Layer): ReadonlySet<Bean> {
    return this.#beans.get(home) ?? NO_BEANS
  }

  /** The beans that were handed this slot's bean directly. */
  dependantsOf(slot: Slot): Iterable<Bean> {
    const { dependants = NO_BEANS, guests } = this.#records.get(slot) ?? {}
    if (!guests) return dependants
    return [...dependants, ...guests.items().filter((guest) => guest.state === 'built')]
  }

  buildsOf(slot: Slot): readonly Build[] {
    return this.#records.get(slot)?.builds ?? []
  }

  /** How many beans have been kept so far. */
  get count(): number {
    return this.#count
  }

  /** What a bean was built from comes before it. */
  byCreation(beans: Iterable<Bean>): Bean[] {
    return [...beans].sort((a, b) => a.order - b.order)
  }

  /** Notes a build that is under way. */
  track(build: Build): void {
    const record = this.#recordOf(build.bean.slot)
    record.builds = record.builds.length === 0 ? [build] : [...record.builds, build]
  }

  untrack(build: Build): void {
    const record = this.#recordOf(build.bean.slot)
    record.builds = record.builds.filter((other) => other !== build)
  }

  /** Records that a bean was handed a slot's bean, which lives in `layer`. */
  hold(dependant: Bean, slot: Slot, layer: Layer | undefined): void {
    dependant.hold(slot, layer)
    if (dependant.state === 'built') this.#addDependant(slot, dependant)
  }

  /** Puts a finished bean in its home. Answers false if that is gone or taken. */
  keep(bean: Bean): boolean {
    const { slot, layer } = bean
    const record = this.#recordOf(slot)
    const taken = layer ? this.#views.get(layer)?.get(slot) : record.shared
    if (slot.context.state === 'closed' || layer?.hasEnded || taken) return false

    bean.place(++this.#count)
    if (layer) this.putIn(layer, bean)
    else record.shared = bean
    if (!slot.isGuest) this.#add(slot.context, bean)
    for (const held of bean.holds) this.#addDependant(held, bean)
    this.reconcile(bean)
    return true
  }

  /** Has a layer show this bean, whatever it showed before. */
  putIn(layer: Layer, bean: Bean): void {
    this.#openView(layer).set(bean.slot, bean)
    this.#add(layer, bean)
  }

  /** Takes one bean out of the sight of a layer, or of all. It lives on, and its dependants stay. */
  setAside(bean: Bean, layer: Layer | undefined): void {
    if (this.find(bean.slot, layer) !== bean) return
    if (layer) this.#openView(layer).set(bean.slot, null)
    else this.#recordOf(bean.slot).shared = undefined
  }

  /** Has a layer build its own bean for a slot, whatever it showed before. */
  vacate(layer: Layer, slot: Slot): void {
    this.#openView(layer).set(slot, null)
  }

  /** Hides the beans of these slots in a layer, and their dependants. Overrides stay. */
  hide(layer: Layer, slots: Iterable<Slot>): Bean[] {
    const hidden: Bean[] = []
    const changed: Slot[] = []
    for (const slot of slots) {
      const bean = this.find(slot, layer)
      if (bean?.isOverride) continue
      if (bean) hidden.push(bean)
      this.#openView(layer).set(slot, null)
      changed.push(slot)
    }
    return [...hidden, ...this.hideDependants(layer, changed)]
  }

  /** Hides whatever holds these slots, directly or not. Returns the beans that it hid. */
  hideDependants(layer: Layer, slots: Iterable<Slot>): Bean[] {
    const hidden: Bean[] = []
    const queue = [...slots]
    for (const slot of queue) {
      for (const dependant of this.dependantsOf(slot)) {
        if (this.find(dependant.slot, layer) !== dependant) continue
        this.#openView(layer).set(dependant.slot, null)
        hidden.push(dependant)
        queue.push(dependant.slot)
      }
    }
    return hidden
  }

  /** A bean was built further out than some live layers: hides it from those that it is wrong for. */
  reconcile(bean: Bean): void {
    for (const [layer, view] of this.#views) {
      if (layer === bean.layer || this.find(bean.slot, layer) !== bean) continue
      if ([...bean.holds].some((slot) => view.has(slot))) this.hide(layer, [bean.slot])
    }
  }

  /** Has a layer show what it did earlier, but for the beans that were dropped since. */
  revert(layer: Layer, earlier: View): void {
    const view = this.#openView(layer)
    view.clear()
    for (const [slot, bean] of earlier) view.set(slot, bean?.state === 'built' ? bean : null)
  }

  /** Takes a bean out of every record, without calling it. */
  drop(bean: Bean): void {
    const { slot, layer } = bean
    const record = this.#recordOf(slot)
    const view = layer && this.#views.get(layer)
    bean.drop()
    if (record.shared === bean) record.shared = undefined
    if (view?.get(slot) === bean) view.set(slot, null)
    if (layer) this.#beans.get(layer)?.delete(bean)
    this.#beans.get(slot.context)?.delete(bean)
    for (const held of bean.holds) this.#recordOf(held).dependants.delete(bean)
  }

  #recordOf(slot: Slot): SlotRecord {
    return getOrCreate(this.#records, slot, newRecord)
  }

  #openView(layer: Layer): Map<Slot, Bean | null> {
    let view = this.#views.get(layer)
    if (view) return view
    view = new Map()
    if (layer.hasEnded) return view
    this.#views.set(layer, view)
    layer.onEnd(() => this.#views.delete(layer))
    return view
  }

  #addDependant(slot: Slot, dependant: Bean): void {
    const record = this.#recordOf(slot)
    // A layer's beans are dropped at its end, so it can hold on to a guest's until then.
    if (dependant.slot.isGuest && !dependant.layer) (record.guests ??= new WeakBag()).add(dependant)
    else record.dependants.add(dependant)
  }

  #add(home: RunningContext | Layer, bean: Bean): void {
    const beans = this.#beans.get(home)
    if (beans) return void beans.add(bean)
    this.#beans.set(home, new Set([bean]))
    home.onEnd(() => this.#beans.delete(home))
  }
}

export const store = processGlobal('beans', () => new Store())
