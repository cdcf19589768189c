/** A list of objects that keeps none of them alive, and shrinks as they are collected. */
export class WeakBag<T extends object> {
  readonly #references = new Set<WeakRef<T>>()
  readonly #collected = new FinalizationRegistry<WeakRef<T>>((gone) =>
    this.#references.delete(gone),
  )

  add(item: T): void {
    const reference = new WeakRef(item)
    this.#references.add(reference)
    this.#collected.register(item, reference)
  }

  items(): T[] {
    return [...this.#references].flatMap((reference) => reference.deref() ?? [])
  }
}
