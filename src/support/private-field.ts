/** A value for each object, as in a `WeakMap`, but many times as quick to add. */
export interface PrivateField<T> {
  get(object: object): T | undefined
  /** Answers false, and slowly, if the object has a value already. */
  add(object: object, value: T): boolean
}

/** A constructor that returns another object makes its subclass put `#private` fields on that one. */
class Borrower {
  constructor(object: object) {
    return object
  }
}

export function privateField<T>(): PrivateField<T> {
  // For engines that let no private field be added to a frozen object.
  const others = new WeakMap<object, T>()
  return class Field extends Borrower {
    readonly #contextHarness: T

    constructor(object: object, value: T) {
      super(object)
      this.#contextHarness = value
    }

    static get(object: object): T | undefined {
      return #contextHarness in object ? object.#contextHarness : others.get(object)
    }

    static add(object: object, value: T): boolean {
      try {
        return new Field(object, value) === object
      } catch {
        return Field.get(object) === undefined && Boolean(others.set(object, value))
      }
    }
  }
}
