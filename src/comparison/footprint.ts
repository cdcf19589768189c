import { types } from 'node:util'
import { getOrCreate, withAll } from '../support/collections.js'
import { builtin } from '../support/globals.js'
import { isObject, ownValue, sourceOf } from '../support/values.js'
import { isProjects } from './authors.js'
import { createClosureSearch } from './closures.js'
import { addEntries, isAccessor, lengthOf, readProperties } from './contents.js'
import { whyNoState } from './no-state.js'
import { behindBound, isBound } from './wrappers.js'

// A resource changes all the time by itself. But it makes no function or object of the project's, so each one
// inside it is the project's doing: a route, a listener, a controller or a replaced method.

/** A longer collection is taken for data. */
const MAX_ENTRIES = 5000

const MIDDLEWARE = /^(async[\w ]*\((req|request|ctx),|[\w ]*\((req|request), \w+, (next|done)\))/
const { EventEmitter } = builtin('node:events')
/** The place of each of the project's things in the order that they were met. Any other function has 0. */
const numbers = new WeakMap<object, number>()
let lastNumber = 0
/** What a package's function leads to. The inspector is slow, so its answers are kept. */
const closures = new WeakMap<object, object[]>()

function numberOf(value: object): number {
  if (types.isProxy(value) || (typeof value !== 'function' && !isProjects(value))) return 0
  return getOrCreate(numbers, value, () =>
    Object.hasOwn(value, 'mock') || isProjects(value) || isHandler(value) ? ++lastNumber : 0,
  )
}

/**
 * Whether it is an Express application, or a middleware such as one that counts requests. The project installs those
 * too, and each is read by itself. A router is neither, and writes to its data at each request.
 */
const isHandler = (value: object): boolean =>
  MIDDLEWARE.test(sourceOf(value)) &&
  ('emit' in value || Object.keys(value).every((key) => typeof ownValue(value, key) === 'function'))

/**
 * Returns a function that lists the project's things inside a resource, in an order that stays the same. It reads
 * the nearest `size` objects, and whatever those gain later. What lies up to `reach` objects away, it finds once.
 */
export function footprintIn(
  resource: object,
  { size, reach }: { size: number; reach: number },
  isEnd: (object: object) => boolean,
): () => object[] {
  const search = (limit: number, tooFar: WeakSet<object>): object[] => {
    let count = 0
    const reached = withAll([resource], (object) => {
      if (tooFar.has(object) || (object !== resource && (!isPart(object) || isEnd(object))))
        return undefined
      return ++count > limit ? void tooFar.add(object) : valuesOf(object, object === resource)
    })
    return [...reached].filter(numberOf)
  }
  const tooFar = new WeakSet<object>()
  let far: object[] | undefined
  return () => {
    const near = new Set(search(far ? 10 * size : size, tooFar))
    far ??= search(reach, new WeakSet()).filter((each) => !near.has(each))
    return [...new Set([...near, ...far])].sort((a, b) => numberOf(a) - numberOf(b))
  }
}

function valuesOf(object: object, isResource: boolean): object[] {
  if (isBound(object))
    return getOrCreate(closures, object, () => Object.values(behindBound(object)).filter(isObject))
  const isFunction = typeof object === 'function'
  const contents = readProperties(
    object,
    isFunction ? Object.keys(object) : Reflect.ownKeys(object),
  )
  addEntries(object, contents)
  const values = contents.values.filter(isObject)
  // Express keeps its router behind a getter, and Fastify behind its methods.
  const getters = isFunction ? values.filter((each) => isAccessor(each) && isPart(each)) : []
  const methods = isResource ? values.filter(isPackagesMethod) : []
  return [...values, ...getters.flatMap(behindGetter), ...methods.flatMap(behindMethod)]
}

const isPackagesMethod = (value: object): boolean =>
  typeof value === 'function' && !isAccessor(value) && !isBound(value) && isPart(value)

/** A lazy getter has nothing behind it at first. */
function behindGetter(getter: object): object[] {
  const found = closures.get(getter) ?? createClosureSearch()([getter])
  if (found.length > 0) closures.set(getter, found)
  return found
}

/** A method's helper functions would lead through the whole package. */
const behindMethod = (method: object): object[] =>
  getOrCreate(closures, method, () =>
    createClosureSearch()([method]).filter((each) => typeof each !== 'function'),
  )

function isPart(object: object): boolean {
  if (whyNoState(object) || ArrayBuffer.isView(object)) return false
  // A listener for one event goes away by itself.
  if (typeof object === 'function')
    return !numberOf(object) && ownValue(object, 'name') !== 'bound onceWrapper'
  // Connections come and go, with the listeners that they are given, and each is an emitter.
  return lengthOf(object) <= MAX_ENTRIES && !(object instanceof EventEmitter) && !numberOf(object)
}
