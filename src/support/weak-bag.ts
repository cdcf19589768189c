/** A list of objects that keeps none of them alive. */
export class WeakBag<T extends object> {
  #references: WeakRef<T>[] = []
  #pruneAt = 16

  add(item: T): void {
    if (this.#references.push(new WeakRef(item)) < this.#pruneAt) return
    this.#references = this.#references.filter((reference) => reference.deref() !== undefined)
    this.#pruneAt = 16 + 2 * this.#references.length
  }

  items(): T[] {
    return this.#references.flatMap((reference) => reference.deref() ?? [])
  }
}
