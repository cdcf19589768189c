/**
 * A value for each object, as in a `WeakMap`. It is many times as quick to add to, and it has no table,
 * which in a `WeakMap` keeps its greatest size after the objects have gone.
 */
export interface PrivateField<T> {
  get(object: object): T | undefined
  set(object: object, value: T): void
  delete(object: object): void
  /** Answers false, and slowly, if the object has had a value already. */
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
  const others = new WeakMap<object, T | undefined>()
  class Field extends Borrower {
    #contextHarness: T | undefined

    constructor(object: object, value: T | undefined) {
      super(object)
      this.#contextHarness = value
    }

    static get(object: object): T | undefined {
      return #contextHarness in object ? object.#contextHarness : others.get(object)
    }

    static set(object: object, value: T | undefined): void {
      if (#contextHarness in object) object.#contextHarness = value
      else if (!Field.add(object, value)) others.set(object, value)
    }

    static delete(object: object): void {
      Field.set(object, undefined)
    }

    static add(object: object, value: T | undefined): boolean {
      try {
        return new Field(object, value) === object
      } catch {
        return Field.get(object) === undefined && Boolean(others.set(object, value))
      }
    }
  }
  return Field
}
