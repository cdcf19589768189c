import type { ContextHooks } from './hooks.js'
import type { Layer } from './layer.js'
import type { Slot } from './slot.js'

/** One object that a slot provides, from the start of its build to its destruction. */
export class Bean {
  readonly slot: Slot
  /** Where it lives: the innermost layer that it holds something of. None means that it is shared. */
  layer: Layer | undefined
  state: 'building' | 'built' | 'dropped' = 'building'
  value: unknown
  /** Its place in the order of creation. What it was built from comes earlier. */
  order = 0
  /** The time that its build took, less that of the beans built for it. */
  ms = 0
  /** Whether it was put here by a test, who remains its owner. */
  isOverride = false
  /** Whether it is the first live bean to provide this object, and so the one to call its hooks. */
  isFirstOwner = false
  readonly holds = new Set<Slot>()

  /** While building: who asked, from which layer, and what the build is waiting for. */
  asker: Bean | undefined
  askedIn: Layer | undefined
  promise: Promise<unknown> | undefined
  readonly waitsFor = new Set<Bean>()
  /** While building: the transients that Inversify is in the middle of. */
  readonly transients: Slot[] = []
  /** While building: the latest build that failed for it. */
  failed: { readonly error: unknown; readonly chain: readonly Slot[] } | undefined

  constructor(slot: Slot, layer: Layer | undefined) {
    this.slot = slot
    this.layer = layer
  }

  get hooks(): ContextHooks {
    return this.value as ContextHooks
  }

  /** Records that it was handed a slot's bean. */
  hold(slot: Slot, held: Bean | undefined): void {
    this.holds.add(slot)
    if (this.state === 'built') slot.holders.add(this)
    else this.sinkTo(held?.layer ?? (slot.boundIn && this.askedIn))
  }

  /** Moves its home in to this layer, if that is further in. */
  sinkTo(layer: Layer | undefined): void {
    if (this.state === 'building' && layer && layer.depth > (this.layer?.depth ?? 0)) {
      this.layer = layer
    }
  }

  /** The slots that led to this build, the first asker's first. */
  chain(): Slot[] {
    const chain = [this.slot]
    for (let asker = this.asker; asker; asker = asker.asker) {
      chain.unshift(asker.slot, ...asker.transients)
    }
    return chain
  }
}

export function byCreation(beans: Iterable<Bean>): Bean[] {
  return [...beans].sort((a, b) => a.order - b.order)
}

export function describeChain(chain: readonly { readonly name: string }[]): string {
  const names = chain.map(({ name }) => name)
  if (names.length > 12) names.splice(5, names.length - 10, `(${names.length - 10} more)`)
  return names.join(' → ')
}
