import { processGlobal } from '../../support/globals.js'
import { getOrCreate } from '../../support/collections.js'
import { isObject } from '../../support/values.js'

/** Plain data that is larger or deeper than this counts by identity. */
const MAX_VALUES = 100_000
const MAX_DEPTH = 100

const identities = processGlobal('identities', () => ({
  count: 0,
  objects: new WeakMap<object, string>(),
  symbols: new Map<symbol, string>(),
}))

/** Text that is the same for the same value, and for no other. */
export function identityOf(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (!isObject(value) && typeof value !== 'symbol') return `${typeof value}:${String(value)}`
  const known = typeof value === 'symbol' ? identities.symbols : identities.objects
  return getOrCreate(known as Map<unknown, string>, value, () => `#${++identities.count}`)
}

/** A property's value as it was when it was declared. */
export interface Captured {
  /** The same for equal plain data, in any key order. */
  readonly key: string
  readonly value: unknown
  /** The objects in it that count by their identity. */
  readonly objects: readonly object[]
}

const TOO_LARGE = Symbol('too large to compare by value')

/** Keys and copies plain data, so that a later change to the original cannot falsify the key. */
export function capture(root: unknown): Captured {
  const path: object[] = []
  const copies: object[] = []
  const objects: object[] = []
  let budget = MAX_VALUES

  function visit(value: unknown): Omit<Captured, 'objects'> {
    if (--budget < 0 || path.length > MAX_DEPTH) throw TOO_LARGE
    if (Array.isArray(value) && value.length > budget) throw TOO_LARGE
    if (!isPlainData(value)) {
      if (isObject(value)) objects.push(value)
      return { key: identityOf(value), value }
    }
    const cycle = path.indexOf(value)
    if (cycle >= 0) return { key: `^${cycle}`, value: copies[cycle] }

    const copy = emptyLike(value)
    path.push(value)
    copies.push(copy)
    const fields = Object.entries(value).map(([name, field]) => {
      const captured = visit(field)
      const plain = { enumerable: true, writable: true, configurable: true }
      Object.defineProperty(copy, name, { ...plain, value: captured.value })
      return `${JSON.stringify(name)}:${captured.key}`
    })
    path.pop()
    copies.pop()
    const kind = Array.isArray(value) ? value.length : ''
    return { key: `${kind}{${fields.sort().join()}}`, value: copy }
  }

  try {
    return { ...visit(root), objects }
  } catch (error) {
    if (error !== TOO_LARGE) throw error
    return { key: identityOf(root), value: root, objects: [root as object] }
  }
}

function emptyLike(value: object): object {
  if (Array.isArray(value)) return Object.assign([], { length: value.length })
  return Object.create(Object.getPrototypeOf(value) as object | null) as object
}

/** Arrays and object literals with nothing hidden: no getter, symbol or unlisted key. */
function isPlainData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  const isArray = Array.isArray(value) && prototype === Array.prototype
  if (!isArray && prototype !== Object.prototype && prototype !== null) return false
  return Reflect.ownKeys(value).every((key) => {
    const field = Object.getOwnPropertyDescriptor(value, key)
    const listed = field?.enumerable || (isArray && key === 'length')
    return typeof key === 'string' && listed && field !== undefined && 'value' in field
  })
}
