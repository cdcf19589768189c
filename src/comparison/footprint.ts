import { types } from 'node:util'
import { getOrCreate, withAll } from '../support/collections.js'
import { builtin } from '../support/globals.js'
import { isObject } from '../support/values.js'
import { isProjects } from './authors.js'
import { createClosureSearch } from './closures.js'
import { addEntries, isAccessor, lengthOf, readProperties } from './contents.js'
import { whyNoState } from './no-state.js'
import { isBound } from './wrappers.js'

// A resource changes all the time by itself. But it writes no function of the project's, so a new one inside
// it is a file's doing: a route, a listener or a replaced method.

/** So many objects of a resource are read each time, the nearest first, besides what they gain later. */
const MAX_AT_FIRST = 500
const MAX_OBJECTS = 5000

const { EventEmitter } = builtin('node:events')
/** The place of each of the project's functions in the order that they were met. Any other function has 0. */
const numbers = new WeakMap<object, number>()
let lastNumber = 0

function numberOf(value: object): number {
  if (typeof value !== 'function' || types.isProxy(value)) return 0
  return getOrCreate(numbers, value, () =>
    Object.hasOwn(value, 'mock') || isProjects(value) ? ++lastNumber : 0,
  )
}

/** Returns a function that lists the project's functions inside a resource, in an order that stays the same. */
export function footprintIn(resource: object, isEnd: (object: object) => boolean): () => object[] {
  const tooFar = new WeakSet<object>()
  let limit = MAX_AT_FIRST
  return () => {
    let count = 0
    const reached = withAll([resource], (object) => {
      if (tooFar.has(object) || (object !== resource && (!isPart(object) || isEnd(object))))
        return undefined
      return ++count > limit ? void tooFar.add(object) : valuesOf(object)
    })
    limit = MAX_OBJECTS
    return [...reached].filter(numberOf).sort((a, b) => numberOf(a) - numberOf(b))
  }
}

function valuesOf(object: object): object[] {
  const isFunction = typeof object === 'function'
  const contents = readProperties(
    object,
    isFunction ? Object.keys(object) : Reflect.ownKeys(object),
  )
  addEntries(object, contents)
  const values = contents.values.filter(isObject)
  // An Express application keeps its router behind a getter.
  return isFunction ? [...values, ...createClosureSearch()(values.filter(isAccessor))] : values
}

function isPart(object: object): boolean {
  if (whyNoState(object) || ArrayBuffer.isView(object)) return false
  // A listener for one event is behind a bound function, and goes away by itself.
  if (typeof object === 'function') return !numberOf(object) && !isBound(object)
  if (lengthOf(object) > MAX_OBJECTS) return false
  // Connections come and go, with the listeners that they are given, and each is an emitter.
  return !(object instanceof EventEmitter) && !isProjects(object)
}
