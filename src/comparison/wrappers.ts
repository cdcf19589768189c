import { types } from 'node:util'
import { doubles } from '../support/handles.js'
import { canInspect, readHidden, type Hidden } from '../support/inspector.js'
import { isObject, ownValue, sourceOf } from '../support/values.js'
import { authorshipOf, isProjects } from './authors.js'
import { readOutline, type Contents } from './contents.js'

// A proxy, a promise and a bound function have no state of their own, but may be the only way to an object that has.

/** The harness's own mocks are left out, since each test has its own part of them. */
export const isProxyOrPromise = (object: object): boolean =>
  types.isProxy(object) ? !doubles.has(object) : types.isPromise(object)

export const isBound = (object: object): boolean =>
  typeof object === 'function' &&
  sourceOf(object) === 'function () { [native code] }' &&
  String(ownValue(object, 'name')).startsWith('bound ')

/** Whether it is the `resolve` or the `reject` of a promise. Nothing tells of which. */
export const isResolver = (object: object): boolean =>
  typeof object === 'function' &&
  ownValue(object, 'name') === '' &&
  sourceOf(object) === 'function () { [native code] }'

/** Whether what the inspector has found in one of these can no longer change. */
export const isSettled = ({ slots }: Hidden): boolean => slots.get('[[PromiseState]]') !== 'pending'

/** Where the arguments of a bound function begin among its values. */
export const BOUND_ARGUMENTS = 3

/** What a promise has settled with, a proxy's target and handler, or what a function is bound to. No trap runs. */
export function readBehind({ slots }: Hidden): Contents {
  const [handler, code] = [slots.get('[[Handler]]'), slots.get('[[TargetFunction]]')]
  const contents = readOutline({})
  contents.values.push(
    slots.get('[[Target]]') ?? slots.get('[[PromiseResult]]') ?? slots.get('[[BoundThis]]'),
    isObject(handler) && hasProjectsTraps(handler) ? handler : undefined,
    isObject(code) && (isBound(code) || isProjects(code)) ? code : undefined,
    ...((slots.get('[[BoundArgs]]') ?? []) as unknown[]),
  )
  // A promise may settle with nothing.
  if (slots.has('[[PromiseState]]')) contents.values.push(slots.get('[[PromiseState]]'))
  contents.keys.push(...contents.values.map(() => ''))
  return contents
}

/** The traps of a package's proxy lead only to that package's private state. */
function hasProjectsTraps(handler: object): boolean {
  if (types.isProxy(handler)) return false
  if (authorshipOf(Reflect.getPrototypeOf(handler)).author === 'project') return true
  return Reflect.ownKeys(handler).some((key) => {
    const trap = ownValue(handler, key)
    return typeof trap === 'function' && isProjects(trap)
  })
}

/** The function and the object that `bind` was called with. */
export function behindBound(bound: object): { method?: unknown; self?: unknown } {
  if (!isBound(bound)) return {}
  const wanted = { object: bound, names: new Set<string>(), scopes: 'all' } as const
  const slots = canInspect() ? readHidden([wanted])[0]?.slots : undefined
  return { method: slots?.get('[[TargetFunction]]'), self: slots?.get('[[BoundThis]]') }
}
