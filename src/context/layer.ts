import type { Bean } from './bean.js'
import type { Level } from './level.js'
import type { Slot } from './slot.js'
import { state } from './state.js'

/** The bean that a layer sees in a slot, if one is built. */
export function find(slot: Slot, from: Layer | undefined): Bean | undefined {
  for (let layer = from; layer !== undefined; layer = layer.parent) {
    if (layer.view.size === 0) continue
    const bean = layer.view.get(slot)
    if (bean !== undefined) return bean ?? undefined
  }
  return slot.shared
}

/**
 * A test's or a suite's view of a context. It has beans of its own only in the slots where it
 * differs, so its cost follows the change and not the size of the application.
 */
export class Layer {
  readonly level: Level
  readonly parent: Layer | undefined
  /** Whose it is, for messages. */
  readonly label: string
  readonly depth: number
  /** Null hides the outer bean, so that the next look-up builds one here. */
  readonly view = new Map<Slot, Bean | null>()
  /** The beans that it must destroy, those that it no longer shows included. */
  readonly beans = new Set<Bean>()
  /** Hears of each new bean in a slot. */
  readonly watchers = new Map<Slot, (value: unknown) => void>()
  /** Runs at its end, last in first out, after its beans are destroyed. */
  readonly cleanups: (() => void)[] = []
  readonly events: object[] = []
  /** Errors that fail its test even if the application swallows them. */
  readonly faults: Error[]
  /** Whether it changed bindings by hand. Nothing that it builds can be shared then. */
  edited = false
  closing: Promise<void> | undefined
  ended = false
  /** Overrides run one at a time. */
  queue: Promise<unknown> = Promise.resolve()

  constructor(level: Level, parent: Layer | undefined, label: string, faults: Error[]) {
    this.faults = faults
    this.level = level
    this.parent = parent
    this.label = label
    this.depth = (parent?.depth ?? 0) + 1
    state.layers.add(this)
    updateAmbient(level)
  }

  end(): void {
    this.ended = true
    this.view.clear()
    this.watchers.clear()
    state.layers.delete(this)
    updateAmbient(this.level)
  }

  isWithin(outer: Layer): boolean {
    return this === outer || (this.parent?.isWithin(outer) ?? false)
  }

  /** This layer or the nearest one around it that passes the test. */
  nearest(test: (layer: Layer) => boolean): Layer | undefined {
    return test(this) ? this : this.parent?.nearest(test)
  }

  notify(slot: Slot, value: unknown): void {
    this.parent?.notify(slot, value)
    this.watchers.get(slot)?.(value)
  }

  /** Hides whatever holds these slots, directly or not. Returns the beans that it hid. */
  hideHolders(slots: Iterable<Slot>): Bean[] {
    const hidden: Bean[] = []
    const queue = [...slots]
    for (const slot of queue) {
      for (const holder of slot.holders) {
        if (find(holder.slot, this) !== holder) continue
        this.view.set(holder.slot, null)
        hidden.push(holder)
        queue.push(holder.slot)
      }
    }
    return hidden
  }

  /** Hides the beans of these slots, and their holders. Overrides stay. */
  hide(slots: Iterable<Slot>): Bean[] {
    const hidden: Bean[] = []
    const changed: Slot[] = []
    for (const slot of slots) {
      const bean = find(slot, this)
      if (bean?.isOverride) continue
      if (bean) hidden.push(bean)
      this.view.set(slot, null)
      changed.push(slot)
    }
    return [...hidden, ...this.hideHolders(changed)]
  }
}

/** A bean was built further out than some live layers: hides it from those that it is wrong for. */
export function reconcile(bean: Bean): void {
  for (const layer of state.layers) {
    if (layer === bean.layer || layer.view.size === 0) continue
    if (find(bean.slot, layer) !== bean) continue
    if ([...bean.holds].some((slot) => layer.view.has(slot))) layer.hide([bean.slot])
  }
}

/** Work with no layer of its own sees the innermost layer that all users of its context are in. */
function updateAmbient(changed: Level): void {
  for (const level of changed.lineage) {
    const users = [...state.layers].filter((layer) => layer.level.lineage.includes(level))
    const parents = new Set(users.map((layer) => layer.parent))
    const leaves = users.filter((layer) => !parents.has(layer))
    level.ambient = leaves[0]?.nearest((outer) => leaves.every((leaf) => leaf.isWithin(outer)))
  }
}
