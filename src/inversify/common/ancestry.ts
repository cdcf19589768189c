import type { Id } from './id.js'

/** What a condition has read of an ancestor's request, and so what that ancestor's bean depends on. */
export type Reading = 'id' | 'name' | 'ancestors'

/**
 * The ids whose requests a condition below them has looked at. What such a bean is built from
 * depends on who asks for it. Planning finds these, so they are forgotten along with the plans.
 */
export class Ancestry {
  readonly #parent: Ancestry | undefined
  readonly #readings = new Map<Id, Set<Reading>>()

  constructor(parent: Ancestry | undefined) {
    this.#parent = parent
  }

  get isEmpty(): boolean {
    return this.#readings.size === 0
  }

  note(id: Id, reading: Reading): void {
    this.#readings.set(id, (this.#readings.get(id) ?? new Set<Reading>()).add(reading))
    this.#parent?.note(id, reading)
  }

  has(id: Id, reading: Reading): boolean {
    return !this.isEmpty && (this.#readings.get(id)?.has(reading) ?? false)
  }

  forget(): void {
    if (this.#readings.size > 0) this.#readings.clear()
  }
}
