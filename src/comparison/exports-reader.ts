import { types } from 'node:util'
import { isObject, isSameList, orNothing, ownValue, sourceOf } from '../support/values.js'
import { isFilledGetter } from './authors.js'
import {
  addEntries,
  isAccessor,
  isPublic,
  OF_EVERY_FUNCTION,
  readOutline,
  readProperties,
  type Contents,
  type Reader,
} from './contents.js'
import { whyNoState } from './no-state.js'
import { maySetProperty, namesThatAreSet, projectCodeWith } from './project-code.js'
import { getterOfSetting } from './settings.js'

/** Enough for `axios.defaults.headers.common`. */
const MAX_DEPTH = 5
/** So many values are read of one module, the nearest to its exports first. Faker has ten times as many. */
const MAX_VALUES = 10_000
/** A longer list is a table of data, and no setting. */
const MAX_ITEMS = 100

/** The getters that compilers write for exports. Any other might load a module, or print a warning. */
const PLAIN_GETTER = /^(function ?\w*\(\) ?\{\s*return [\w$.[\]]+;?\s*\}|\(\) ?=> ?[\w$.[\]]+)$/

/** The exports of one module of a package. */
export class Exports {
  #valuesLeft = MAX_VALUES

  constructor(readonly namespace: object) {}

  static is(object: object): object is Exports {
    return #valuesLeft in object
  }

  /** Counts one more object behind them, if there is room for it. */
  admit(object: object): boolean {
    if (this.#valuesLeft <= 0) return false
    this.#valuesLeft -= Reflect.ownKeys(object).length
    return true
  }
}

/**
 * Reads what the project's code can change in a package: its exports, their classes and their settings. A
 * field whose name begins with `_` is the package's own business, as its variables are.
 */
export class ExportsReader implements Reader {
  readonly #places = new WeakMap<object, { readonly exports: Exports; readonly depth: number }>()
  /** The prototypes that had no members when their package had loaded. */
  readonly #bare = new WeakSet<object>()

  read(objects: readonly object[]): (Contents | undefined)[] {
    return objects.map((object) => orNothing(() => this.#readOne(object)))
  }

  /**
   * A lazy getter has become a value, or a counter such as MongoDB's `ObjectId.index` has moved. Or a class has
   * got its lazy getters with its first instance, as each of zod's does.
   */
  isOwnBusiness(object: object, key: PropertyKey, before: unknown, after: unknown): boolean {
    if (getterOfExport(object, key)) return !namesThatAreSet().assigned.has(String(key))
    if (before === undefined && this.#bare.has(object))
      return isAccessor(after) && !projectCodeWith(sourceOf(after))
    const isNumber = typeof before === 'number' && typeof after === 'number'
    return (
      isFilledGetter(object, key, before, after) ||
      (isNumber && !maySetProperty(String(key), after))
    )
  }

  #readOne(object: object): Contents | undefined {
    const place = Exports.is(object) ? { exports: object, depth: 0 } : this.#places.get(object)
    if (!place) return undefined
    const contents = Exports.is(object) ? readNamespace(object) : readMembers(object)
    const { exports, depth } = place
    if (isSameList(contents.keys, ['constructor'])) this.#bare.add(object)
    for (const value of depth < MAX_DEPTH ? contents.values : []) {
      if (!isObject(value) || this.#places.has(value)) continue
      if (isAccessor(value) || !isPackagesState(value) || !exports.admit(value)) continue
      this.#places.set(value, { exports, depth: depth + 1 })
    }
    return contents
  }
}

function isPackagesState(value: object): boolean {
  const noState = whyNoState(value)
  // `express.response` inherits from a stream, but is only a prototype, with no listeners.
  if (noState) return noState === 'resource' && 'emit' in value && !Object.hasOwn(value, '_events')
  if (ArrayBuffer.isView(value) || ownValue(value, 'fd') !== undefined) return false
  if (typeof value !== 'function') return !Array.isArray(value) || value.length <= MAX_ITEMS
  const source = sourceOf(value)
  // Of the methods and the helpers, only the identity matters.
  const isBare = Reflect.ownKeys(value).every((key) => OF_EVERY_FUNCTION.has(key))
  return !isBare && !source.endsWith('{ [native code] }') && !projectCodeWith(source)
}

/** Vitest hands out a CommonJS package behind a proxy of its own. */
function readNamespace(exports: Exports): Contents {
  const { namespace } = exports
  const contents = readOutline(exports)
  for (const key of new Set([...Object.keys(namespace).filter(isPublic), 'default'])) {
    const [property] = types.isModuleNamespaceObject(namespace)
      ? [Reflect.get(namespace, key) as unknown]
      : readProperties(namespace, [key]).values
    const isPlain = isAccessor(property) && PLAIN_GETTER.test(sourceOf(property))
    contents.keys.push(key)
    contents.values.push(isPlain ? Reflect.get(namespace, key) : property)
  }
  return contents
}

/** For a setting such as `Settings.defaultZone` in Luxon, whose value is in a variable of the package's. */
const getterOfExport = (object: object, key: PropertyKey): (() => unknown) | undefined =>
  Object.hasOwn(object, 'constructor') ? undefined : getterOfSetting(object, key)

function readMembers(object: object): Contents {
  const isPrototype = Object.hasOwn(object, 'constructor')
  const accepts = (key: PropertyKey): boolean =>
    isPublic(key) && (typeof object !== 'function' || !OF_EVERY_FUNCTION.has(key))
  const contents = readProperties(
    object,
    Reflect.ownKeys(object),
    isPrototype ? undefined : accepts,
  )
  for (const [index, key] of contents.keys.entries()) {
    const get = isAccessor(contents.values[index]) && getterOfExport(object, key)
    if (!get) continue
    contents.values[index] = orNothing(() => get.call(object))
    contents.ownKeys = undefined
  }
  addEntries(object, contents)
  // The class of an exported instance may be exported nowhere.
  const { prototype } = contents
  if (prototype && Reflect.getPrototypeOf(prototype)) contents.values.push(prototype)
  return contents
}
