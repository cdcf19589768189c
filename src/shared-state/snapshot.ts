import { createHash } from 'node:crypto'
import { types } from 'node:util'
import { isWrapper, unwrapped, type AnyMethod } from '../support/methods.js'
import { isObject } from '../support/values.js'
import { areOfLibrary, isProjects, lineageOf, sourceOf } from './authors.js'
import { readHidden, type Hidden } from './hidden.js'

/** A bean that reaches more values than this is skipped. */
export const MAX_VALUES = 100_000
const BYTES_PER_VALUE = 100

/** What one object held at one moment. Objects that it holds have records of their own. */
export interface Contents {
  readonly prototype: object | null
  readonly fields: ReadonlyMap<PropertyKey, unknown>
  /** The entries of a map, or the members of a set. */
  readonly entries: ReadonlyMap<unknown, unknown>
  hidden: Hidden
  /** What is compared as a whole: a date's time, a hash of bytes, or a function's source. */
  readonly content: unknown
}

/** A record, and the names to ask the inspector for. */
type Reading = { readonly record: Contents; readonly names?: ReadonlySet<string> | undefined }

const NONE = new Map<never, never>()
const EMPTY = { fields: NONE, entries: NONE, hidden: NONE, content: undefined }
const OF_EVERY_FUNCTION = new Set<PropertyKey>([
  'length',
  'name',
  'prototype',
  'arguments',
  'caller',
])
const VARIABLE = /(?<![\p{ID_Continue}$#]|[^.]\.)(?!__vi)[\p{ID_Start}_$][\p{ID_Continue}$]*/gu

// The methods of the language itself, since a subclass may have replaced them.
const native = (prototype: object, key: string): AnyMethod => {
  const { get, value } = Reflect.getOwnPropertyDescriptor(prototype, key) ?? {}
  return (get ?? value) as AnyMethod
}
const MAP = { size: native(Map.prototype, 'size'), forEach: native(Map.prototype, 'forEach') }
const SET = { size: native(Set.prototype, 'size'), forEach: native(Set.prototype, 'forEach') }
const getTime = native(Date.prototype, 'getTime')

/** The names that a function may have from its closure. Once it is read, those that it does have. */
const variables = new WeakMap<object, ReadonlySet<string>>()
const tooLarge = new WeakSet<object>()

export const isTooLarge = (bean: object): boolean => tooLarge.has(bean)

/** The state of some beans, read without running any code of theirs. */
export class Snapshot {
  /** An object that is compared by its identity has no record. */
  readonly #records = new Map<object, Contents | undefined>()
  readonly #beans = new Set<object>()

  has(bean: object): boolean {
    return this.#beans.has(bean)
  }

  recordOf(object: object): Contents | undefined {
    return this.#records.get(object)
  }

  /** Reads those of these beans that it does not have. What two of them hold counts for the nearest. */
  add(beans: Iterable<object>): this {
    let level = [...beans]
      .filter((bean) => !this.has(bean))
      .map((bean) => ({ object: bean, owner: { bean, left: MAX_VALUES } }))
    for (const { object } of level) this.#beans.add(object)
    level = level.filter(({ object }) => this.#claim(object))
    // Level by level, so that the inspector is asked for many objects at once.
    while (level.length > 0) {
      const readings = level.flatMap(({ object, owner }) => {
        const reading = tooLarge.has(owner.bean) ? undefined : read(object, owner)
        if (owner.left < 0) tooLarge.add(owner.bean)
        return reading ? { ...reading, object, owner } : []
      })
      fillHidden(readings)
      level = []
      for (const { object, owner, record } of readings) {
        this.#records.set(object, record)
        const follow = (value: unknown): void => {
          if (isObject(value) && this.#claim(value)) level.push({ object: value, owner })
        }
        record.fields.forEach(follow)
        record.hidden.forEach(follow)
        record.entries.forEach(follow)
      }
    }
    return this
  }

  #claim(object: object): boolean {
    return !this.#records.has(object) && Boolean(this.#records.set(object, undefined))
  }
}

function fillHidden(readings: readonly (Reading & { readonly object: object })[]): void {
  const wanted = readings.flatMap(({ object, record, names }) =>
    names?.size ? { object, record, names } : [],
  )
  const found = readHidden(wanted)
  for (const [index, { object, record }] of wanted.entries()) {
    record.hidden = found[index] ?? NONE
    if (typeof object === 'function') variables.set(object, new Set(record.hidden.keys()))
  }
}

/** Undefined for a library's object, and for one that is more than the budget allows. */
function read(object: object, budget: { left: number }): Reading | undefined {
  if (types.isProxy(object) || types.isModuleNamespaceObject(object)) return undefined
  const prototype = Reflect.getPrototypeOf(object)
  const affords = (size: unknown): boolean => (budget.left -= Number(size)) >= 0
  const whole = (content: unknown): Reading => ({ record: { ...EMPTY, prototype, content } })
  if (types.isDate(object)) return whole(getTime.call(object))
  if (types.isArrayBufferView(object) || types.isArrayBuffer(object)) {
    const bytes = types.isArrayBuffer(object) ? new DataView(object) : object
    if (!affords(bytes.byteLength / BYTES_PER_VALUE)) return undefined
    return whole(createHash('sha1').update(bytes).digest('base64'))
  }
  if (typeof object === 'function') return readFunction(object, prototype)

  const { author, names, hasPrivateFields } = lineageOf(prototype)
  if (author === 'library') return undefined
  const collection = types.isMap(object) ? MAP : types.isSet(object) ? SET : undefined
  if (collection && !affords(collection.size.call(object))) return undefined
  if (Array.isArray(object) && !affords(object.length)) return undefined
  // Under a class of the project's, the fields that it never names are those of the library's class.
  const keys = Reflect.ownKeys(object).filter((key) => author !== 'both' || names.has(String(key)))
  if (!Array.isArray(object) && !affords(keys.length)) return undefined
  const fields = fieldsOf(object, keys)
  if (author === 'none' && !Array.isArray(object) && areOfLibrary(fields.values())) return undefined
  const entries = collection ? new Map<unknown, unknown>() : NONE
  collection?.forEach.call(object, (value: never, key: never) => entries.set(key, value))
  return {
    record: { ...EMPTY, prototype, fields, entries },
    names: hasPrivateFields ? names : undefined,
  }
}

function readFunction(code: object, prototype: object | null): Reading | undefined {
  const source = sourceOf(code)
  if (Object.hasOwn(code, 'mock') || !isProjects(source)) return undefined
  const keys = Reflect.ownKeys(code).filter((key) => !OF_EVERY_FUNCTION.has(key))
  // What the methods of a class read around them is the state of a module, and not of a bean.
  const names = /^class\b/.test(source)
    ? undefined
    : (variables.get(code) ?? new Set(source.match(VARIABLE)))
  return { record: { ...EMPTY, prototype, fields: fieldsOf(code, keys), content: source }, names }
}

/** The data properties, as they are behind the wrappers of doubles and of the stale guard. */
function fieldsOf(object: object, keys: readonly PropertyKey[]): Map<PropertyKey, unknown> {
  const fields = new Map<PropertyKey, unknown>()
  for (const key of keys) {
    const property = Reflect.getOwnPropertyDescriptor(object, key)
    if (!property || !('value' in property)) continue
    const value: unknown = property.value
    if (typeof value !== 'function' || !isWrapper(value as AnyMethod)) fields.set(key, value)
    else if (property.enumerable) fields.set(key, unwrapped(value as AnyMethod))
  }
  return fields
}
