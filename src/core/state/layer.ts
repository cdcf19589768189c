import type { Binding } from '../../inversify/common/binding.js'
import type { Id } from '../../inversify/common/id.js'
import { processGlobal } from '../../support/globals.js'
import { createQueue } from '../../support/values.js'
import type { RunningContext } from './running-context.js'
import type { Task } from './task.js'

type Claim = (binding: Binding, context: RunningContext) => boolean

/** What the test runner does about a layer's beans, for which it has to look into them. */
export interface LayerGuard {
  /** A test's value has taken a binding's place. It throws if the real bean could still be called. */
  overridden(binding: Binding): void
  /** A binding has been taken out by hand. */
  unbound(binding: Binding): void
  /** An id is being bound by hand, perhaps in place of such a binding. It throws as `overridden` does. */
  bound(id: Id): void
  /** The shared beans of these bindings are to be built again after the layer, if it has changed them. */
  mustNotChange(bindings: readonly Binding[]): void
  /** One of its beans has been handed to code that no build surrounds. */
  lookedUpLate(value: unknown): void
}

const layers = processGlobal('layers', () => ({
  count: 0,
  /** How many layers there had been when the running test file began. */
  beforeFile: 0,
  live: new Set<Layer>(),
  ambient: new WeakMap<RunningContext, Layer | undefined>(),
}))

/** Every layer that has not ended, the oldest first. */
export const liveLayers: ReadonlySet<Layer> = layers.live

/** The layer that a context's background work sees: the innermost one that all its users are in. */
export function ambientLayer(context: RunningContext): Layer | undefined {
  return layers.live.size > 0 ? layers.ambient.get(context) : undefined
}

export const beginLayersOfFile = (): void => void (layers.beforeFile = layers.count)
export const isOfRunningFile = (serial: number): boolean => serial > layers.beforeFile

/** A test's or a suite's changes on top of a context. The store keeps the beans that it differs in. */
export class Layer {
  readonly depth: number
  /** Identifies the layer where a reference would keep it in memory. */
  readonly serial = ++layers.count
  /** Runs a change once the earlier changes to this layer are done. */
  readonly inTurn = createQueue()
  guard: LayerGuard | undefined

  readonly #cleanups: (() => void)[] = []
  readonly #events: object[] = []
  readonly #claims: Claim[] = []
  readonly #lookedUp = new Set<Id>()
  #isEdited = false
  #closing: Promise<void> | undefined
  #hasEnded = false

  constructor(
    readonly context: RunningContext,
    readonly parent: Layer | undefined,
    readonly owner: Task,
  ) {
    this.depth = (parent?.depth ?? 0) + 1
    layers.live.add(this)
    updateAmbient(context)
  }

  get label(): string {
    return this.owner.label
  }

  /** Whether it sees bindings that were changed by hand. Nothing that it builds can be shared then. */
  get isEdited(): boolean {
    return this.#isEdited
  }

  /** Set once its close has begun, and settles when that has ended. */
  get closing(): Promise<void> | undefined {
    return this.#closing
  }

  get hasEnded(): boolean {
    return this.#hasEnded
  }

  /** What was published in it. */
  get events(): object[] {
    return [...this.#events]
  }

  isWithin(outer: Layer): boolean {
    return this === outer || (this.parent?.isWithin(outer) ?? false)
  }

  /** This layer or the nearest one around it that passes the test. */
  nearest(test: (layer: Layer) => boolean): Layer | undefined {
    return test(this) ? this : this.parent?.nearest(test)
  }

  markEdited(): void {
    this.#isEdited = true
  }

  /** Makes the new beans of these bindings this layer's own, whatever they depend on. */
  claim(claim: Claim): void {
    this.#claims.push(claim)
  }

  claims(binding: Binding, context: RunningContext): boolean {
    return this.#isEdited || this.#claims.some((claim) => claim(binding, context))
  }

  /** The ids that its test or suite has looked up so far, with those of the suites around it. */
  lookedUp(): Id[] {
    return [...(this.parent?.lookedUp() ?? []), ...this.#lookedUp]
  }

  recordLookUp(id: Id): void {
    this.#lookedUp.add(id)
  }

  recordEvent(event: object): void {
    this.#events.push(event)
  }

  /** Runs `cleanup` at its end, last in first out, after its beans are destroyed. */
  onEnd(cleanup: () => void): void {
    this.#cleanups.push(cleanup)
  }

  /** Removes a double at the end. After a time-out it stays for the context's life, to refuse late calls. */
  onDoubleEnd(remove: () => void): void {
    this.onEnd(() => (this.owner.hasLateCode ? this.context.lineage[0]?.onEnd(remove) : remove()))
  }

  close(steps: () => Promise<void>): Promise<void> {
    return (this.#closing = steps())
  }

  /** The last step of its close. */
  end(): void {
    for (let cleanup; (cleanup = this.#cleanups.pop());) cleanup()
    this.#hasEnded = true
    // The guard has read the beans, and a test runner may keep a test's layer for as long as it runs.
    this.guard = undefined
    layers.live.delete(this)
    updateAmbient(this.context)
  }
}

function updateAmbient(changed: RunningContext): void {
  for (const context of changed.lineage) {
    const users = [...layers.live].filter((layer) => layer.context.isWithin(context))
    const parents = new Set(users.map((layer) => layer.parent))
    const leaves = users.filter((layer) => !parents.has(layer))
    const common = leaves[0]?.nearest((outer) => leaves.every((leaf) => leaf.isWithin(outer)))
    layers.ambient.set(context, common)
  }
}

/** This layer, if it is on that context or on a descendant. A test may use other contexts besides its own. */
export function layerOn(context: RunningContext, layer: Layer | undefined): Layer | undefined {
  return layer?.context.isWithin(context) ? layer : undefined
}
