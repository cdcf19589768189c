import { builtin } from './globals.js'
import { isObject, ownValue } from './values.js'

const [{ types }, { Socket }] = [builtin('node:util'), builtin('node:net')]

/** Follows data properties and collections, the nearest first, up to about `limit` objects. It runs no getter. */
export function reachableFrom(
  roots: readonly unknown[],
  limit: number,
  isEnd?: (object: object) => boolean,
): Set<object> {
  const reached = new Set(roots.filter(isObject))
  for (const object of reached) {
    if (reached.size > limit) break
    const isOpaque =
      types.isProxy(object) ||
      object instanceof Socket ||
      object === globalThis ||
      object === process
    if (isOpaque || ArrayBuffer.isView(object) || isEnd?.(object)) continue
    const isCollection = types.isMap(object) || types.isSet(object)
    const entries = isCollection ? [...(object as Set<unknown>).entries()].flat() : []
    for (const next of [...entries, ...Reflect.ownKeys(object).map((key) => ownValue(object, key))])
      if (isObject(next)) reached.add(next)
  }
  return reached
}
