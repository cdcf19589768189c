import { putBackObjects } from '../../support/handles.js'
import { like, Patches } from '../../support/patches.js'
import { isObject, isSameList, ownerOf, ownValue } from '../../support/values.js'
import { NONE, type Table } from './baseline.js'

// The few shapes that all tables have.

const { defineProperty, deleteProperty, ownKeys } = Reflect
const { getOwnPropertyDescriptor, getOwnPropertyNames, getOwnPropertySymbols, hasOwn, keys } =
  Object
/** For each object that has a table, whether a property has been defined on it since it was last compared. */
const watched = new WeakMap<object, { wasDefined: boolean }>()

type Properties = Table<PropertyKey, PropertyDescriptor>

/** The own properties of an object. No getter is run. */
export function plainProperties(name: string, target: object): Properties {
  return {
    nameOf: (key) => `${name}.${String(key)}`,
    isAmbient: true,
    keys: () => ownKeys(target),
    get: (key) => getOwnPropertyDescriptor(target, key),
    set: (key, value) => (value ? defineProperty(target, key, value) : deleteProperty(target, key)),
    same: isSameProperty,
  }
}

const isSameProperty = (one: PropertyDescriptor, other: PropertyDescriptor): boolean =>
  Object.is(one.value, other.value) &&
  one.get === other.get &&
  one.set === other.set &&
  one.writable === other.writable &&
  one.configurable === other.configurable

/** Nothing tells of an assignment, so this compares too, but several times as fast as the baseline would. */
function changedProperties(target: object): () => PropertyKey[] {
  let names: string[] = []
  let symbols: symbol[] = []
  let places: { readonly key: PropertyKey; descriptor: PropertyDescriptor }[] = []
  return () => {
    const changed: PropertyKey[] = []
    // In V8 these two take half the time of `Reflect.ownKeys`.
    const now = [getOwnPropertyNames(target), getOwnPropertySymbols(target)] as const
    if (!isSameList(now[0], names) || !isSameList(now[1], symbols)) {
      const gone = new Map(places.map(({ key, descriptor }) => [key, descriptor]))
      ;[names, symbols] = now
      places = now.flat().map((key) => ({ key, descriptor: gone.get(key) ?? {} }))
      for (const { key } of places) gone.delete(key)
      changed.push(...gone.keys())
    }
    for (const place of places) {
      // Nothing can change such a property.
      if (place.descriptor.configurable === false && !place.descriptor.writable) continue
      const descriptor = getOwnPropertyDescriptor(target, place.key) ?? {}
      if (isSameProperty(descriptor, place.descriptor)) continue
      place.descriptor = descriptor
      changed.push(place.key)
    }
    return changed
  }
}

/** Returns a function that tells whether an assignment or a `delete` has changed an object since now. */
function watchAssignments(target: Record<PropertyKey, unknown>): () => boolean {
  const countKeys = (): number => keys(target).length + getOwnPropertySymbols(target).length
  const count = countKeys()
  const keysWith = (test: (property: PropertyDescriptor) => unknown): PropertyKey[] =>
    ownKeys(target).filter((key) => test(getOwnPropertyDescriptor(target, key) ?? {}))
  const writable = keysWith((each) => each.writable)
  const hiddenGetters = keysWith((each) => each.get && !each.enumerable)
  const values = writable.map((key) => target[key])
  return () => {
    for (let index = 0; index < values.length; index++)
      if (target[writable[index] as PropertyKey] !== values[index]) return true
    for (const key of hiddenGetters) if (!hasOwn(target, key)) return true
    return countKeys() !== count
  }
}

/** The same for an object that is put back after each file, and whose properties must stay removable. */
export function propertiesOf(
  name: string,
  target: object,
  accepts: (key: PropertyKey) => boolean = () => true,
): Properties {
  const plain = plainProperties(name, target)
  const state = { wasDefined: true }
  const compare = changedProperties(target)
  let wasAssigned = (): boolean => true
  watched.set(target, state)
  putBackObjects.add(target)
  return {
    ...plain,
    isQuiet: true,
    set: (key, value) => ((state.wasDefined = true), plain.set(key, value)),
    // Only the last look sees `Object.freeze`, which ends the worker anyway. The others take a third of its time.
    suspects(isLastLook) {
      if (!isLastLook && !state.wasDefined && !wasAssigned()) return NONE
      const changed = compare()
      if (changed.length > 0 || state.wasDefined) wasAssigned = watchAssignments(target as never)
      state.wasDefined = false
      return changed
    },
    get(key) {
      const descriptor = accepts(key) ? getOwnPropertyDescriptor(target, key) : undefined
      // A symbol that cannot be removed is a library's mark on the process, and must stay.
      return typeof key === 'symbol' && !descriptor?.configurable ? undefined : descriptor
    },
  }
}

/** For `globalThis` and `process`, which Node and Vitest change too, in ways that only the last look would see. */
export const alwaysInFull = (table: Properties): Properties => ({
  ...table,
  isQuiet: false,
  suspects: () => table.suspects?.(true),
})

/** The tables of a namespace, or of a class and its prototype. An object that has a table gets no second. */
export function withPrototype(
  name: string,
  target: unknown,
  accepts?: (key: PropertyKey) => boolean,
): Properties[] {
  const prototype = isObject(target) && ownValue(target, 'prototype')
  return Object.entries({ [name]: target, [`${name}.prototype`]: prototype }).flatMap(
    ([place, each]) =>
      isObject(each) && !watched.has(each) ? propertiesOf(place, each, accepts) : [],
  )
}

/** The values behind an object's accessors. If a test replaces an accessor, the original is still used. */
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

/** Makes each property that is defined on a watched object configurable, so that it can be put back. */
export function keepPropertiesRemovable(): void {
  const removable = (target: object, key: PropertyKey, given: object): PropertyDescriptor => {
    const state = watched.get(target)
    if (!state) return given
    state.wasDefined = true
    const isFixed = getOwnPropertyDescriptor(target, key)?.configurable === false
    return typeof key === 'string' && !isFixed ? { ...given, configurable: true } : given
  }
  const patches = new Patches()
  for (const api of [Object, Reflect]) {
    const define = api.defineProperty as typeof defineProperty
    const wrapper = (target: object, key: string, given: object): unknown =>
      define(target, key, removable(target, key, given))
    patches.replace(api, 'defineProperty', like(define, wrapper))
  }
  patches.around(Object, 'defineProperties', (proceed, target: object, all: object) => {
    if (!watched.has(target)) return proceed(target, all)
    const entries = Object.entries(all as PropertyDescriptorMap)
    const named = entries.map(([key, given]) => [key, removable(target, key, given)])
    return proceed(target, { ...all, ...Object.fromEntries(named) })
  })
}

/** A set of things, such as listeners. */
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

/** The items of a library's array. */
export function itemsOf<Item>(name: string, items: Item[]): Table<Item, true> {
  return membersOf(
    name,
    () => items,
    (item) => items.push(item),
    (item) => items.splice(0, Infinity, ...items.filter((each) => each !== item)),
  )
}

/** The entries of a map that mirrors some state. `set` changes that state. */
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
