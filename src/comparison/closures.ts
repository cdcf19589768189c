import { types } from 'node:util'
import { readHidden, variablesIn } from '../support/inspector.js'
import { isObject, sourceOf } from '../support/values.js'

/** The inspector takes a fraction of a millisecond for each. */
const MAX_CLOSURES = 1000

/** Makes a function that gives the objects in the closures of some of a package's functions, up to a limit in all. */
export function createClosureSearch(): (objects: readonly object[]) => object[] {
  let left = MAX_CLOSURES
  return (objects) => {
    const functions = objects
      .filter((each) => typeof each === 'function' && !types.isProxy(each))
      .slice(0, left)
    left -= functions.length
    const found = readHidden(
      functions.map((object) => ({
        object,
        names: variablesIn(sourceOf(object)),
        scopes: 'package',
      })),
    )
    return found.flatMap(({ named }) => [...named.values()].filter(isObject))
  }
}
