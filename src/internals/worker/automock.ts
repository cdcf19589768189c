import { vi } from 'vitest'
import { isObject, ownValue, restoreProperty } from '../../support/values.js'
import { patch } from './patch.js'

const kindOf = (value: unknown): string => Object.prototype.toString.call(value).slice(8, -1)
const isWalked = (value: unknown): value is object =>
  typeof value === 'function' || ['Object', 'Module', 'Array'].includes(kindOf(value))

/** Every object that Vitest's automocker would visit. Only the getters of modules are run. */
function reachedFrom(root: object): Set<object> {
  const reached = new Set([root])
  for (const object of reached) {
    const isModule = object === root || kindOf(object) === 'Module' || '__esModule' in object
    const values = [...Reflect.ownKeys(object), ...(isModule ? ['default'] : [])].map(
      (key): unknown => (isModule ? Reflect.get(object, key) : ownValue(object, key)),
    )
    const prototype = Reflect.getPrototypeOf(object)
    const isOwnClass = prototype && Reflect.getPrototypeOf(prototype) && !Array.isArray(object)
    for (const value of [...values, isOwnClass && prototype])
      if (isWalked(value) && value !== Function.prototype) reached.add(value)
  }
  return reached
}

/**
 * `vi.mock(path, { spy: true })` writes its spies into the objects that a module exports, which may be
 * those of a package or of a kept module. Returns a function that removes all such spies so far.
 */
export function watchModuleSpies(): () => void {
  const undos: (() => void)[] = []
  patch('mocker.mockObject', (proceed, ...args: unknown[]) => {
    if (args.includes('autospy')) undos.unshift(rememberBeforeSpying(args[0]))
    return proceed(...args)
  })
  return () => undos.splice(0).forEach((undo) => undo())
}

function rememberBeforeSpying(exports: unknown): () => void {
  const before = [...(isObject(exports) ? reachedFrom(exports) : [])]
    .filter((object) => kindOf(object) === 'Object')
    .map((object) => ({ object, properties: Object.getOwnPropertyDescriptors(object) as object }))
  // Vitest puts a copy in the place of each array, with spies inside.
  const isSpy = (value: unknown): boolean => Array.isArray(value) || vi.isMockFunction(value)
  return () => {
    for (const { object, properties } of before) {
      for (const key of Reflect.ownKeys(object)) {
        if (!isSpy(ownValue(object, key))) continue
        restoreProperty(object, key, ownValue(properties, key) as PropertyDescriptor | undefined)
      }
    }
  }
}
