import { Patches } from '../support/patches.js'
import type { Table } from './ledger.js'

// The shapes of table that the others are made of.

const { defineProperty, deleteProperty, getOwnPropertyDescriptor, ownKeys } = Reflect
const watched = new WeakSet<object>()

/** The own properties of an object. It runs no getter. */
export function propertiesOf(
  name: string,
  target: object,
  accepts: (key: PropertyKey) => boolean = () => true,
): Table<PropertyKey, PropertyDescriptor> {
  watched.add(target)
  return {
    nameOf: (key) => `${name}.${String(key)}`,
    isAmbient: true,
    keys: () => ownKeys(target),
    get(key) {
      const descriptor = accepts(key) ? getOwnPropertyDescriptor(target, key) : undefined
      // A symbol that cannot go is a library's mark on the process.
      return typeof key === 'symbol' && !descriptor?.configurable ? undefined : descriptor
    },
    set: (key, value) => (value ? defineProperty(target, key, value) : deleteProperty(target, key)),
    same: (one, other) =>
      Object.is(one.value, other.value) &&
      one.get === other.get &&
      one.set === other.set &&
      one.writable === other.writable &&
      one.configurable === other.configurable,
  }
}

/** Accessors that an object has or inherits now. One that a test puts in their place is never run. */
export function settingsOf(name: string, target: object, keys: readonly string[]): Table<string> {
  const accessors = new Map(
    keys.map((key) => [key, getOwnPropertyDescriptor(ownerOf(target, key), key)]),
  )
  return {
    nameOf: (key) => `${name}.${key}`,
    isAmbient: true,
    keys: () => keys,
    get: (key): unknown => accessors.get(key)?.get?.call(target),
    set: (key, value) => accessors.get(key)?.set?.call(target, value),
  }
}

/** The object in a prototype chain that has this property as its own. */
export function ownerOf(target: object, key: string): object {
  const next = Object.getPrototypeOf(target) as object | null
  return Object.hasOwn(target, key) || !next ? target : ownerOf(next, key)
}

/** Has what is defined on the watched objects stay removable, so that the next file can define it again. */
export function keepPropertiesRemovable(): void {
  const eased = (
    target: object,
    key: PropertyKey,
    given: PropertyDescriptor,
  ): PropertyDescriptor =>
    typeof key === 'string' && getOwnPropertyDescriptor(target, key)?.configurable !== false
      ? { ...given, configurable: true }
      : given
  const patches = new Patches()
  for (const api of [Object, Reflect]) {
    const define = api.defineProperty as typeof defineProperty
    patches.replace(api, 'defineProperty', (target: object, key: string, given: object) =>
      define(target, key, watched.has(target) ? eased(target, key, given) : given),
    )
  }
  patches.around(Object, 'defineProperties', (proceed, target: object, all: object) => {
    if (!watched.has(target)) return proceed(target, all)
    const entries = Object.entries(all as PropertyDescriptorMap)
    const named = entries.map(([key, given]) => [key, eased(target, key, given)])
    return proceed(target, { ...all, ...Object.fromEntries(named) })
  })
}

/** Things that are there or not, such as listeners. */
export function membersOf<Item>(
  name: string,
  list: () => readonly Item[],
  add: (item: Item) => unknown,
  remove: (item: Item) => unknown,
): Table<Item, true> {
  const has = (item: Item): boolean => list().includes(item)
  return {
    nameOf: () => name,
    keys: list,
    get: (item) => has(item) || undefined,
    set(item, isThere) {
      if (has(item) !== Boolean(isThere)) (isThere ? add : remove)(item)
    },
  }
}

/** The items of an array that is somebody else's. */
export function itemsOf<Item>(name: string, items: Item[]): Table<Item, true> {
  return membersOf(
    name,
    () => items,
    (item) => items.push(item),
    (item) => items.splice(0, Infinity, ...items.filter((each) => each !== item)),
  )
}

/** The entries of a map. `set` tells whoever they stand for. */
export function entriesOf<Key, Value>(
  name: string,
  entries: Map<Key, Value>,
  set: (key: Key, value: Value | undefined) => unknown = () => {},
): Table<Key, Value> {
  return {
    nameOf: (key) => (typeof key === 'string' ? `${name} ${key}` : name),
    keys: () => entries.keys(),
    get: (key) => entries.get(key),
    set(key, value) {
      set(key, value)
      if (value === undefined) entries.delete(key)
      else entries.set(key, value)
    },
  }
}
