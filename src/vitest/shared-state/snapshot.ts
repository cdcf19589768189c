import { createHash } from 'node:crypto'
import { types } from 'node:util'
import { readHidden, variablesIn, type Hidden } from '../../support/inspector.js'
import { isWrapper, unwrapped, type AnyMethod } from '../../support/methods.js'
import { isObject, orNothing, sourceOf } from '../../support/values.js'
import { areOfLibrary, authorshipOf, isProjects } from './authors.js'

/** A bean that reaches more values than this is skipped. */
export const MAX_VALUES = 100_000
const BYTES_PER_VALUE = 100

const NONE = new Map<never, never>()

/** What one object held at one moment. The objects among that have contents of their own. */
export class Contents {
  fields: ReadonlyMap<PropertyKey, unknown> = NONE
  /** The entries of a map, or the members of a set. */
  entries: ReadonlyMap<unknown, unknown> = NONE
  hidden: Hidden = NONE
  /** What to ask the inspector for. */
  hiddenNames: ReadonlySet<string> | undefined
  /** What is compared as a whole: a date's time, a hash of bytes, or a function's source. */
  whole: unknown

  constructor(readonly prototype: object | null) {}
}

/** How many more values a bean may reach. */
interface Budget {
  readonly bean: object
  left: number
}

interface Visit {
  readonly object: object
  readonly budget: Budget
}

const OF_EVERY_FUNCTION = new Set<PropertyKey>([
  'length',
  'name',
  'prototype',
  'arguments',
  'caller',
])

// The methods of the language itself, since a subclass may have replaced them.
const native = (prototype: object, key: string): AnyMethod => {
  const property = Reflect.getOwnPropertyDescriptor(prototype, key)
  return (property?.get ?? property?.value) as AnyMethod
}
const COLLECTIONS = [Map, Set].map((type) => ({
  is: (type === Map ? types.isMap : types.isSet) as (object: object) => boolean,
  size: native(type.prototype, 'size'),
  forEach: native(type.prototype, 'forEach'),
}))
const getTime = native(Date.prototype, 'getTime')

/** The names that a function may have from its closure. Once it is read, those that it does have. */
const variables = new WeakMap<object, ReadonlySet<string>>()
const tooLarge = new WeakSet<object>()

export const isTooLarge = (bean: object): boolean => tooLarge.has(bean)

/** The state of some beans, read without running any code of theirs. */
export class Snapshot {
  /** An object that is compared by its identity has none. */
  readonly #contents = new Map<object, Contents | undefined>()
  readonly #beans = new Set<object>()

  has(bean: object): boolean {
    return this.#beans.has(bean)
  }

  contentsOf(object: object): Contents | undefined {
    return this.#contents.get(object)
  }

  /** Reads those of these beans that it does not have. What two of them hold counts for the nearest. */
  add(beans: Iterable<object>): this {
    let next: Visit[] = []
    const follow = (value: unknown, budget: Budget): void => {
      if (!isObject(value) || this.#contents.has(value)) return
      this.#contents.set(value, undefined)
      next.push({ object: value, budget })
    }
    for (const bean of beans) {
      this.#beans.add(bean)
      follow(bean, { bean, left: tooLarge.has(bean) ? -1 : MAX_VALUES })
    }
    // Level by level, so that the inspector is asked for many objects at once.
    while (next.length > 0) {
      const level = next
      next = []
      const all = level.map(({ object, budget }) =>
        budget.left < 0 ? undefined : readIfPossible(object, budget),
      )
      fillHidden(level, all)
      level.forEach(({ object, budget }, index) => {
        const contents = all[index]
        if (budget.left < 0) tooLarge.add(budget.bean)
        if (!contents) return
        this.#contents.set(object, contents)
        for (const value of contents.fields.values()) follow(value, budget)
        for (const value of contents.hidden.values()) follow(value, budget)
        for (const value of contents.entries.values()) follow(value, budget)
      })
    }
    return this
  }
}

function fillHidden(level: readonly Visit[], all: readonly (Contents | undefined)[]): void {
  const wanted: { object: object; contents: Contents; names: ReadonlySet<string> }[] = []
  level.forEach(({ object }, index) => {
    const contents = all[index]
    if (contents?.hiddenNames?.size) wanted.push({ object, contents, names: contents.hiddenNames })
  })
  const found = readHidden(wanted)
  for (const [index, { object, contents }] of wanted.entries()) {
    contents.hidden = found[index] ?? NONE
    if (typeof object === 'function') variables.set(object, new Set(contents.hidden.keys()))
  }
}

/** Some objects throw when they are read, as a detached `DataView` does. Those count by their identity. */
const readIfPossible = (object: object, budget: Budget): Contents | undefined =>
  orNothing(() => read(object, budget))

/** Undefined for a library's object, and for one that is more than the budget allows. */
function read(object: object, budget: Budget): Contents | undefined {
  if (types.isProxy(object)) return undefined
  const contents = new Contents(Reflect.getPrototypeOf(object))
  if (typeof object === 'function') return readFunction(object, contents)
  const { author, names, hasPrivateFields } = authorshipOf(contents.prototype)
  if (author === 'library') return readBuiltIn(object, contents, budget)
  if (!contents.prototype && types.isModuleNamespaceObject(object)) return undefined

  const isArray = Array.isArray(object)
  const isPlain = isArray || contents.prototype === Object.prototype
  const collection = isPlain ? undefined : COLLECTIONS.find(({ is }) => is(object))
  if (!spend(budget, isArray ? object.length : Number(collection?.size.call(object) ?? 0)))
    return undefined
  let keys = Reflect.ownKeys(object)
  // Under a class of the project's, the fields that it never names are those of the library's class.
  if (author === 'both') keys = keys.filter((key) => names.has(String(key)))
  if (!isArray && !spend(budget, keys.length)) return undefined
  contents.fields = fieldsOf(object, keys)
  if (author === 'none' && !isArray && areOfLibrary(contents.fields.values())) return undefined
  if (hasPrivateFields) contents.hiddenNames = names
  if (collection) {
    const entries = (contents.entries = new Map<unknown, unknown>())
    collection.forEach.call(object, (value: unknown, key: unknown) => entries.set(key, value))
  }
  return contents
}

const spend = (budget: Budget, values: number): boolean => (budget.left -= values) >= 0

function readBuiltIn(object: object, contents: Contents, budget: Budget): Contents | undefined {
  const bytes = types.isArrayBuffer(object) && object.byteLength > 0 ? new DataView(object) : object
  if (types.isDate(object)) contents.whole = getTime.call(object)
  else if (types.isArrayBufferView(bytes) && spend(budget, bytes.byteLength / BYTES_PER_VALUE))
    contents.whole = createHash('sha1').update(bytes).digest('base64')
  return contents.whole === undefined ? undefined : contents
}

function readFunction(code: object, contents: Contents): Contents | undefined {
  const source = sourceOf(code)
  if (Object.hasOwn(code, 'mock') || !isProjects(source)) return undefined
  contents.whole = source
  contents.fields = fieldsOf(
    code,
    Reflect.ownKeys(code).filter((key) => !OF_EVERY_FUNCTION.has(key)),
  )
  // What the methods of a class read around them is the state of a module, and not of a bean.
  if (!/^class\b/.test(source)) contents.hiddenNames = variables.get(code) ?? variablesIn(source)
  return contents
}

/** The data properties, as they are behind the wrappers of doubles and of the stale guard. */
function fieldsOf(object: object, keys: readonly PropertyKey[]): Map<PropertyKey, unknown> {
  const fields = new Map<PropertyKey, unknown>()
  for (const key of keys) {
    const property = Reflect.getOwnPropertyDescriptor(object, key)
    if (!property || !('value' in property)) continue
    const value: unknown = property.value
    if (typeof value !== 'function' || !isWrapper(value as AnyMethod)) fields.set(key, value)
    else if (property.enumerable) fields.set(key, unwrapped(value))
  }
  return fields
}
