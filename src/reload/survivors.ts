import { lineageOf, type Definition } from '../definition/definition.js'
import { valuesOf } from '../files/loads.js'
import { isObject } from '../support/values.js'
import type { Copy } from './copy.js'

// A context is keyed by the identity of its parts, so one whose modules are dropped can serve no file again.

function keysOf(
  copies: Iterable<Copy>,
  isWanted: (definition: Definition) => boolean,
): Set<string> {
  const definitions = [...copies].flatMap((copy) => copy.definitions.filter(isWanted))
  return new Set(definitions.flatMap(lineageOf).map(({ key }) => key))
}

/** Tells the `keepWarm` definitions of these copies, and their parents. */
export function warmIn(copies: Iterable<Copy>): (definition: Definition) => boolean {
  const keys = keysOf(copies, ({ keepWarm }) => keepWarm)
  return ({ key }) => keys.has(key)
}

/** Tells the definitions that these copies have made, and those that consist of nothing but their exports. */
export function madeOf(copies: ReadonlySet<Copy>): (definition: Definition) => boolean {
  const keys = keysOf(copies, () => true)
  let exported: Set<unknown> | undefined
  const stays = (part: unknown): boolean => {
    if (!isObject(part)) return true
    exported ??= new Set(
      [...copies].flatMap((copy) => (copy.isFixed ? [] : valuesOf(copy.evaluation?.exports))),
    )
    return exported.has(part)
  }
  const test = ({
    key,
    parent,
    modules,
    hooks,
    mocks,
    container,
    lazy,
    unmanaged,
    properties,
  }: Definition): boolean => {
    if (keys.has(key)) return true
    const hasObjects = [...properties.values()].some((property) => /(^|:)#/.test(property.key))
    const parts = [...modules, ...hooks, ...mocks, container, lazy, unmanaged]
    return !hasObjects && parts.every(stays) && (!parent || test(parent))
  }
  return test
}
