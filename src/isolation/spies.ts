import { types } from 'node:util'

interface Spy {
  readonly target: object
  readonly key: PropertyKey
  readonly original: unknown
  readonly spy: unknown
}

/** What a key gives. A getter is not run, but only a read shows what a proxy would answer. */
function valueAt(target: object, key: PropertyKey): unknown {
  if (types.isProxy(target)) return Reflect.get(target, key)
  const { value, get, set } = { ...Reflect.getOwnPropertyDescriptor(target, key) } as Record<
    string,
    unknown
  >
  return value ?? get ?? set
}

/** The running file's spies. `vi.restoreAllMocks` does not check its work, and on some proxies it has no effect. */
export class Spies {
  readonly #spies: Spy[] = []

  get isEmpty(): boolean {
    return this.#spies.length === 0
  }

  /** Notes the spy that `install` puts on a key. */
  add<T>(target: object, key: PropertyKey, install: () => T): T {
    const original = valueAt(target, key)
    const result = install()
    const spy = valueAt(target, key)
    if (spy !== original) this.#spies.push({ target, key, original, spy })
    return result
  }

  /** Takes off those that are still in place. Returns the key of one that stays all the same. */
  removeLeft(): PropertyKey | undefined {
    const isLeft = ({ target, key, spy }: Spy): boolean => {
      try {
        return valueAt(target, key) === spy
      } catch {
        // A revoked proxy serves nobody.
        return false
      }
    }
    let stuck: PropertyKey | undefined
    for (const each of this.#spies.splice(0).reverse()) {
      if (!isLeft(each)) continue
      const { target, key, original } = each
      if (types.isProxy(target)) Reflect.defineProperty(target, key, { value: original })
      if (isLeft(each)) stuck ??= key
    }
    return stuck
  }
}
