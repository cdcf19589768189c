import { isObject } from '../support/values.js'
import { hasSameOutline, readProperties, type Contents, type Reader } from './contents.js'
import { whyNoState } from './no-state.js'
import { isNameInCode, noteDictionary, stepOf } from './paths.js'

/** What a snapshot had read. */
export interface Past {
  has(object: object): boolean
  contentsOf(object: object): Contents | undefined
}

/**
 * The steps from an object to its change, given two readings that are not identical. Undefined if there is
 * no change after all, as when a list has been replaced by an equal one.
 */
export function differenceIn(
  object: object,
  [before, after]: readonly [Contents, Contents],
  past: Past,
  reader: Reader,
): string[] | undefined {
  const indexes = new Map(before.keys.map((key, index) => [key, index]))
  const isPackages = (key: PropertyKey): boolean =>
    reader.isOwnBusiness(
      object,
      key,
      before.values[indexes.get(key) ?? -1],
      after.values[after.keys.indexOf(key)],
    )
  const added = after.keys.filter((key) => !indexes.has(key))
  const isShorter = after.keys.length - added.length < before.keys.length
  const odd = added.find((key) => !isPackages(key))
  if (odd !== undefined || isShorter) {
    noteDictionary(object)
    const isNamed = odd !== undefined && (after.isResource ?? isNameInCode(object, odd))
    return isNamed ? [stepOf(object, after, after.keys.indexOf(odd))] : []
  }
  if (!hasSameOutline(before, { ...after, values: after.values.slice(added.length) })) return []

  for (const [index, value] of after.values.entries()) {
    const key = after.keys[index]
    const old = before.values[key === undefined ? index - added.length : (indexes.get(key) ?? -1)]
    if (Object.is(old, value) || (key !== undefined && isPackages(key))) continue
    if (!isEqual(old, value, past, reader)) return [stepOf(object, after, index)]
  }
  return undefined
}

/** Whether a field, at a path such as `options.max`, has another value than when it was read. */
export function hasChangedAt(object: object, path: string, past: Past): boolean {
  const [key = '', ...rest] = path.split('.')
  const before = past.contentsOf(object)
  const [now] = readProperties(object, [key]).values
  if (!before) return false
  if (!Object.is(before.values[before.keys.indexOf(key)], now)) return true
  return rest.length > 0 && isObject(now) && hasChangedAt(now, rest.join('.'), past)
}

/** Whether a new value holds just what an old one held. An object that was there before equals only itself. */
function isEqual(old: unknown, value: unknown, past: Past, reader: Reader): boolean {
  const partners = new Map<object, object>()
  const pairs = [[old, value]]
  for (const [before, after] of pairs) {
    if (Object.is(before, after)) continue
    if (!isObject(before) || !isObject(after) || past.has(after)) return false
    // A bean that polls has another timer each time.
    if (whyNoState(before) === 'timer' && whyNoState(after) === 'timer') continue
    if (partners.get(before) === after) continue
    if (partners.has(before)) return false
    partners.set(before, after)
    const [was, [is]] = [past.contentsOf(before), reader.read([after])]
    if (!was || !is || !hasSameOutline(was, is)) return false
    if (was.keys.some((key, index) => key !== is.keys[index])) return false
    for (const [index, each] of was.values.entries()) pairs.push([each, is.values[index]])
  }
  return true
}
