import { types } from 'node:util'
import { doubles } from '../support/handles.js'
import type { Hidden } from '../support/inspector.js'
import { isObject, ownValue, sourceOf } from '../support/values.js'
import { authorshipOf } from './authors.js'
import { readOutline, type Contents } from './contents.js'
import { projectCodeWith } from './project-code.js'

// A proxy and a promise have no state of their own, but may be the only way to an object that has.

/** The harness's own mocks are left out, since each test has its own part of them. */
export const isProxyOrPromise = (object: object): boolean =>
  types.isProxy(object) ? !doubles.has(object) : types.isPromise(object)

/** Whether what the inspector has found in a proxy or a promise can no longer change. */
export const isSettled = ({ slots }: Hidden): boolean => slots.get('[[PromiseState]]') !== 'pending'

/** What a promise has settled with, or a proxy's target and handler. No trap runs. */
export function readBehind({ slots }: Hidden): Contents {
  const [target, handler] = [slots.get('[[Target]]'), slots.get('[[Handler]]')]
  const contents = readOutline({})
  contents.keys.push('', '')
  if (!isObject(target) || !isObject(handler))
    contents.values.push(slots.get('[[PromiseResult]]'), undefined)
  else contents.values.push(target, hasProjectsTraps(handler) ? handler : undefined)
  return contents
}

/** The traps of a package's proxy lead only to that package's private state. */
function hasProjectsTraps(handler: object): boolean {
  if (types.isProxy(handler)) return false
  if (authorshipOf(Reflect.getPrototypeOf(handler)).author === 'project') return true
  return Reflect.ownKeys(handler).some((key) => {
    const trap = ownValue(handler, key)
    return typeof trap === 'function' && projectCodeWith(sourceOf(trap)) !== undefined
  })
}
