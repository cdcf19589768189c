import { ownValue } from '../../support/values.js'
import type { Table } from './baseline.js'

interface Metadata {
  getOwnMetadataKeys?(target: object): unknown[]
  getOwnMetadata(key: unknown, target: object): unknown
  defineMetadata(key: unknown, value: unknown, target: object): void
}

type List = unknown[] | Set<unknown> | Map<unknown, unknown>

/** Where one entry is listed. */
interface Place {
  /** Returns the list as it is now, and makes it again if it has gone. */
  readonly open: () => List
  readonly key: unknown
  /** The entry's value, if the list is a map. */
  readonly value: unknown
  /** Whether the decorator adds to the front of the list. */
  readonly isFirst: boolean
}

/** The globals in which TypeORM, routing-controllers and their like keep their lists. */
const STORAGE = /Metadata(Args)?Storage$/

const api = Reflect as unknown as Metadata
const isList = (value: unknown): value is List =>
  Array.isArray(value) || value instanceof Set || value instanceof Map

function* lists(): Generator<Pick<Place, 'open' | 'key'> & { list: List }> {
  for (const target of [Reflect, Object]) {
    for (const key of api.getOwnMetadataKeys?.(target) ?? []) {
      const list = api.getOwnMetadata(key, target)
      if (!isList(list)) continue
      // A decorator may put a new array in the place of the old one.
      const open = (): List => {
        if (!isList(api.getOwnMetadata(key, target))) api.defineMetadata(key, list, target)
        return api.getOwnMetadata(key, target) as List
      }
      yield { key, list, open }
    }
  }
  for (const name of Object.keys(globalThis).filter((each) => STORAGE.test(each))) {
    for (const [key, list] of Object.entries(Object(ownValue(globalThis, name)) as object))
      if (Array.isArray(list)) yield { key, list, open: () => list as unknown[] }
  }
}

/**
 * Decorators such as `@provide` and `@Controller` list each class in metadata on `Reflect` or `Object`,
 * or in a global. A reloaded class would be listed beside its other copies, and be bound several times.
 */
export function decoratedClasses(): Table<unknown, Place> {
  const places = new Map<unknown, Place>()
  return {
    nameOf: () => 'a list of decorated classes',
    keys() {
      places.clear()
      for (const { key, list, open } of lists()) {
        for (const [index, value] of list.entries()) {
          const entry = list instanceof Map ? index : value
          places.set(entry, { key, open, value, isFirst: index === 0 })
        }
      }
      return [...places.keys()]
    },
    get: (entry) => places.get(entry),
    set(entry, place) {
      const old = places.get(entry)?.open()
      if (Array.isArray(old) && old.includes(entry)) old.splice(old.indexOf(entry), 1)
      else if (old && !Array.isArray(old)) old.delete(entry)
      places.delete(entry)
      if (!place) return
      const list = place.open()
      if (Array.isArray(list)) list.splice(place.isFirst ? 0 : list.length, 0, entry)
      else if (list instanceof Map) list.set(entry, place.value)
      else list.add(entry)
      places.set(entry, place)
    },
    same: (one, other) => one.key === other.key && one.value === other.value,
  }
}
