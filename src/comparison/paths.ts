import { authorshipOf } from './authors.js'
import type { Contents } from './contents.js'
import { Exports } from './exports-reader.js'
import { Variables } from './variables.js'

// A path names the way to a change. It holds no value, and no key of a map, since those may be secrets.

const MAX_STEPS = 12
/** A key with more digits, or with other signs, is more likely data than a name in the code. */
const NAME = /^(?=.{1,40}$)[a-zA-Z_$]+(\d[a-zA-Z_$]*)?$/

/** Plain objects that have gained or lost a key, and so serve as maps. */
const dictionaries = new WeakSet<object>()

export const noteDictionary = (object: object): void => void dictionaries.add(object)

/** Whether a key stands in the source of a class, so that it is no data. */
export function isNameInCode(object: object, key: PropertyKey): boolean {
  if (typeof key !== 'string') return false
  const isOfClass = typeof object === 'function' || Object.hasOwn(object, 'constructor')
  return isOfClass || authorshipOf(Reflect.getPrototypeOf(object)).names.has(key)
}

/** The step from an object to one of its values, such as `.lines`, `[0]`, `.#count` or `<variable>`. */
export function stepOf(
  object: object,
  { keys, properties, prototype, isResource }: Contents,
  index: number,
): string {
  const key = keys[index]
  if (typeof key !== 'string') return '[…]'
  // A path goes straight through a proxy or a promise.
  if (key === '' && index >= properties) return ''
  if (Variables.is(object) || Exports.is(object)) return `.${key}`
  if (isResource) return key.split('.').every((each) => NAME.test(each)) ? `.${key}` : '[…]'
  if (index >= properties) return key.startsWith('#') ? `.${key.split(' ')[0]}` : `<${key}>`
  if (Array.isArray(object) && /^(\d+|length)$/.test(key)) return key === 'length' ? '' : `[${key}]`
  const isFixed = prototype !== null && !dictionaries.has(object)
  return isNameInCode(object, key) || (isFixed && NAME.test(key)) ? `.${key}` : '[…]'
}

export function pathOf(steps: readonly string[]): string {
  const half = MAX_STEPS / 2
  const shown =
    steps.length > MAX_STEPS ? [...steps.slice(0, half), '.…', ...steps.slice(-half)] : steps
  return shown.join('').replace(/^\./, '')
}
