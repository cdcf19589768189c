import type { Table } from './baseline.js'

interface Metadata {
  getOwnMetadataKeys?(target: object): unknown[]
  getOwnMetadata(key: unknown, target: object): unknown
  defineMetadata(key: unknown, value: unknown, target: object): void
}

type List = unknown[] | Set<unknown> | Map<unknown, unknown>

/** Where one entry is listed. */
interface Place {
  readonly target: object
  readonly key: unknown
  readonly list: List
  /** The entry's value, if the list is a map. */
  readonly value: unknown
  /** Whether the decorator adds to the front of the list. */
  readonly isFirst: boolean
}

const api = Reflect as unknown as Metadata
const isList = (value: unknown): value is List =>
  Array.isArray(value) || value instanceof Set || value instanceof Map

function listAt(target: object, key: unknown): List | undefined {
  const list = api.getOwnMetadata(key, target)
  return isList(list) ? list : undefined
}

/**
 * `@provide` and `@controller` list each class in metadata on `Reflect` or on `Object`. A reloaded class
 * would be listed beside its dropped copies, and be bound several times.
 */
export function decoratedClasses(): Table<unknown, Place> {
  const places = new Map<unknown, Place>()
  const remove = (entry: unknown): void => {
    const { target, key } = places.get(entry) ?? {}
    const list = target && listAt(target, key)
    if (Array.isArray(list) && list.includes(entry)) list.splice(list.indexOf(entry), 1)
    else if (list && !Array.isArray(list)) list.delete(entry)
    places.delete(entry)
  }
  const add = (entry: unknown, place: Place): void => {
    const list = listAt(place.target, place.key) ?? place.list
    if (Array.isArray(list)) list.splice(place.isFirst ? 0 : list.length, 0, entry)
    else if (list instanceof Map) list.set(entry, place.value)
    else list.add(entry)
    api.defineMetadata(place.key, list, place.target)
    places.set(entry, place)
  }
  return {
    nameOf: () => 'a list of decorated classes',
    keys() {
      places.clear()
      for (const target of [Reflect, Object]) {
        for (const key of api.getOwnMetadataKeys?.(target) ?? []) {
          const list = listAt(target, key) ?? []
          for (const [index, value] of list.entries()) {
            const isMap = list instanceof Map
            places.set(isMap ? index : value, { target, key, list, value, isFirst: index === 0 })
          }
        }
      }
      return [...places.keys()]
    },
    get: (entry) => places.get(entry),
    set(entry, place) {
      remove(entry)
      if (place) add(entry, place)
    },
    same: (one, other) => one.key === other.key && one.value === other.value,
  }
}
