import { createHash } from 'node:crypto'
import { types } from 'node:util'
import { isWrapper, unwrapped, type AnyMethod } from '../support/methods.js'
import { uncovered } from '../support/patches.js'
import { isSameList, ownValue } from '../support/values.js'
import { Variables } from './variables.js'

/** Reading stops at a bean or a module that reaches more values than this. */
export const MAX_VALUES = 100_000
const BYTES_PER_VALUE = 100

/** What one object held at one moment. The objects among its values have contents of their own. */
export interface Contents {
  readonly prototype: object | null
  readonly isExtensible: boolean
  /** The keys of its properties, and then the names of its `#private` fields or of its closure's variables. */
  readonly keys: PropertyKey[]
  /** A value for each key. After those come the keys and values of a map, or the members of a set. */
  readonly values: unknown[]
  /** How many of the keys are those of properties. */
  readonly properties: number
  /** What is compared as a whole: a date's time, a hash of bytes, or a function's source. */
  whole: unknown
  /** How many values it counts for, if that is more than it lists. */
  size: number
  /** Whether it is a resource, whose keys are followed by its settings, and its values by the project's functions. */
  readonly isResource?: boolean
  /** Its own keys, read or not. Set only if nothing but its properties can change, which is quick to see. */
  ownKeys: readonly PropertyKey[] | undefined
}

/** Reads objects without running any code of the application's. */
export interface Reader {
  /** Undefined for an object that is compared by its identity alone. */
  read(objects: readonly object[]): (Contents | undefined)[]
  /** The resources that these changed objects turn out to be parts of. Those are not read from now on. */
  newResourcesAround?(objects: readonly object[]): object[]
  /** Whether a package has written a property for its own ends, as when it fills a cache at first use. */
  isOwnBusiness(object: object, key: PropertyKey, before: unknown, after: unknown): boolean
}

// The methods of the language itself, since a subclass may have replaced them.
const native = (prototype: object, key: string): AnyMethod => {
  const property = Reflect.getOwnPropertyDescriptor(prototype, key)
  return (property?.get ?? property?.value) as AnyMethod
}
const [eachOfMap, eachOfSet] = [native(Map.prototype, 'forEach'), native(Set.prototype, 'forEach')]
const getTime = native(Date.prototype, 'getTime')

/** The getters and setters that have been read in the place of a value. */
const accessors = new WeakSet<object>()

export const isAccessor = (value: unknown): boolean => accessors.has(value as object)

/** Reads properties as they are behind spies, doubles and the harness's own patches. */
export function readProperties(
  object: object,
  ownKeys: readonly PropertyKey[],
  accepts?: (key: PropertyKey) => boolean,
): Contents {
  const keys: PropertyKey[] = []
  const values: unknown[] = []
  const wanted = accepts ? ownKeys.filter(accepts) : ownKeys
  for (const key of wanted) {
    const property = uncovered(object, key)
    if (!property) continue
    const accessor: unknown = property.get ?? property.set
    if (accessor) accessors.add(accessor)
    const value: unknown = accessor ?? property.value
    const isWrapped = typeof value === 'function' && isWrapper(value as AnyMethod)
    // The wrapper of an inherited method is a hidden property.
    if (isWrapped && !property.enumerable) continue
    keys.push(key)
    values.push(isWrapped ? unwrapped(value) : value)
  }
  return {
    prototype: Reflect.getPrototypeOf(object),
    isExtensible: Reflect.isExtensible(object),
    keys,
    values,
    properties: keys.length,
    whole: undefined,
    size: 0,
    ownKeys: keys.length === wanted.length ? ownKeys : undefined,
  }
}

/** Contents with no properties, for a reader to fill. */
export const readOutline = (object: object): Contents => ({
  ...readProperties(object, []),
  ownKeys: undefined,
})

/** Adds what a map, a set or a date holds. */
export function addEntries(object: object, contents: Contents): void {
  const { values } = contents
  if (types.isMap(object))
    eachOfMap.call(object, (value: unknown, key: unknown) => values.push(key, value))
  else if (types.isSet(object)) eachOfSet.call(object, (value: unknown) => values.push(value))
  else if (types.isDate(object)) contents.whole = getTime.call(object)
  else return
  contents.ownKeys = undefined
}

export function readBytes(object: ArrayBufferLike | ArrayBufferView): Contents {
  const contents = readOutline(object)
  const bytes = (ArrayBuffer.isView(object) ? object : new DataView(object)) as DataView
  contents.size = bytes.byteLength / BYTES_PER_VALUE
  if (contents.size <= MAX_VALUES)
    contents.whole = createHash('sha1').update(bytes).digest('base64')
  return contents
}

/** How many entries a map, a set or a list has. Any other object has 0. */
export function lengthOf(object: object): number {
  const size = types.isMap(object) || types.isSet(object) ? object.size : ownValue(object, 'length')
  return typeof size === 'number' ? size : 0
}

export const sizeOf = ({ size, values }: Contents): number => Math.max(size, values.length)

/** A quick look that makes no new reading. If it says no, the object may still be unchanged. */
export function isUntouched(object: object, contents: Contents): boolean {
  const { ownKeys, keys, values } = contents
  if (!ownKeys) return Variables.is(object) && isSameList(object.read(), values)
  for (let index = 0; index < contents.properties; index++) {
    const property = Reflect.getOwnPropertyDescriptor(object, keys[index] as PropertyKey)
    if (!Object.is(property?.get ?? property?.set ?? property?.value, values[index])) return false
  }
  return (
    Reflect.getPrototypeOf(object) === contents.prototype &&
    Reflect.isExtensible(object) === contents.isExtensible &&
    isSameList(Reflect.ownKeys(object), ownKeys)
  )
}

/** Whether two readings found identical values. */
export const isIdentical = (one: Contents, other: Contents): boolean =>
  hasSameOutline(one, other) &&
  isSameList(one.values, other.values) &&
  isSameList(one.keys, other.keys)

export const hasSameOutline = (one: Contents, other: Contents): boolean =>
  one.values.length === other.values.length &&
  one.prototype === other.prototype &&
  one.isExtensible === other.isExtensible &&
  Object.is(one.whole, other.whole)

/** The keys that a function has without anybody's doing. */
export const OF_EVERY_FUNCTION = new Set<PropertyKey>(['length', 'name', 'arguments', 'caller'])

/** A name that begins with `_` is a package's own business. */
export const isPublic = (key: PropertyKey): boolean => typeof key === 'string' && !/^_./.test(key)
