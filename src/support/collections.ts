/** A `Map` or a `WeakMap`. */
interface Keyed<Key, Value> {
  get(key: Key): Value | undefined
  set(key: Key, value: Value): unknown
}

/** The value of a key, which is made and stored if there is none. */
export function getOrCreate<Key, Value>(
  map: Keyed<Key, Value>,
  key: Key,
  create: () => NoInfer<Value>,
): Value {
  let value = map.get(key)
  if (value === undefined) map.set(key, (value = create()))
  return value
}

/** Items by a key, in the order that each key first appears. Node 20 has no `Map.groupBy`. */
export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>()
  for (const item of items) getOrCreate(groups, keyOf(item), () => []).push(item)
  return groups
}

/** The first items, and all that `next` leads to from them, the nearest first. */
export function withAll<T>(first: Iterable<T>, next: (item: T) => Iterable<T> | undefined): Set<T> {
  const all = new Set(first)
  for (const item of all) for (const each of next(item) ?? []) all.add(each)
  return all
}

export const sumOf = <T>(items: Iterable<T>, numberOf: (item: T) => number): number =>
  [...items].reduce((sum, item) => sum + numberOf(item), 0)
