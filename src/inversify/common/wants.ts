import type { Binding } from './binding.js'
import type { Id } from './id.js'

/** Which of a container's bindings declare a need for each id. */
export class WantIndex {
  readonly #byId = new Map<Id, Set<Binding>>()
  readonly #idsOf = new Map<Binding, Id[]>()
  /** A new binding says what it builds only after it has been added, so it is read later. */
  readonly #unread = new Set<Binding>()

  add(binding: Binding): void {
    if (!this.#idsOf.has(binding)) this.#unread.add(binding)
  }

  delete(binding: Binding): void {
    for (const id of this.#idsOf.get(binding) ?? []) {
      const wanting = this.#byId.get(id)
      if (wanting?.delete(binding) && wanting.size === 0) this.#byId.delete(id)
    }
    this.#idsOf.delete(binding)
    this.#unread.delete(binding)
  }

  wanting(wanted: Id): Binding[] {
    for (const binding of this.#unread) {
      const ids = binding.wants().map(({ id }) => id)
      this.#idsOf.set(binding, ids)
      for (const id of ids) this.#byId.set(id, (this.#byId.get(id) ?? new Set()).add(binding))
    }
    this.#unread.clear()
    return [...(this.#byId.get(wanted) ?? [])]
  }
}
