export type Method = (...args: never[]) => unknown

/** Changes to objects that are not ours, kept so that all can be taken back. */
export class Patches {
  readonly #undo: (() => void)[] = []

  /** Wraps a method on this one object, if it has it. The class stays as it is. */
  around(
    target: object,
    key: string,
    wrap: (proceed: (...args: unknown[]) => unknown, ...args: never[]) => unknown,
  ): void {
    const original: unknown = Reflect.get(target, key)
    if (typeof original !== 'function') return
    const proceed = (...args: unknown[]): unknown => Reflect.apply(original, target, args)
    this.replace(target, key, (...args: never[]) => wrap(proceed, ...args))
  }

  replace(target: object, key: string, value: Method): void {
    const before = Object.getOwnPropertyDescriptor(target, key)
    Object.defineProperty(target, key, { value, configurable: true, writable: true })
    this.#undo.push(() => {
      if (before) Object.defineProperty(target, key, before)
      else Reflect.deleteProperty(target, key)
    })
  }

  /** Turns a field into an accessor, and back into a field with the value that it then has. */
  intercept<T>(target: object, key: string, get: () => T, set: (value: T) => void): void {
    intercept(target, key, get, set)
    this.#undo.push(() => assignFields(target, { [key]: get() }))
  }

  /** Has `undo` called when the patches are taken back. */
  onRevert(undo: () => void): void {
    this.#undo.push(undo)
  }

  revert(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo()
  }
}

/** Turns a field into an accessor. */
export function intercept<T>(
  target: object,
  key: PropertyKey,
  get: () => T,
  set: (value: T) => void,
): void {
  Object.defineProperty(target, key, { get, set, configurable: true, enumerable: true })
}

/** Turns accessors back into plain fields. */
export function assignFields(target: object, fields: object): void {
  Object.defineProperties(target, Object.getOwnPropertyDescriptors(fields))
}

/** Has the next read of a property find this value, if the object allows that. */
export function answerOnce(target: object, key: string, value: unknown): void {
  const before = Object.getOwnPropertyDescriptor(target, key)
  const get = (): unknown => {
    if (before) Object.defineProperty(target, key, before)
    else Reflect.deleteProperty(target, key)
    return value
  }
  Reflect.defineProperty(target, key, { get, configurable: true })
}
