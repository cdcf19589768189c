import { lineageOf, type Definition } from '../core/definition/definition.js'
import { getOrCreate } from '../support/maps.js'
import { isObject } from '../support/values.js'
import type { ModuleRecord } from './module-record.js'

// A context's key holds the identities of its parts. Once their modules are dropped, no file can ask for it.

/** Whether a definition's context could serve a later file. */
export type Survives = (definition: Definition) => boolean

/** The largest subset whose members need nothing but each other and permanent modules. */
export function selfContained(modules: Iterable<ModuleRecord>): Set<ModuleRecord> {
  const all = new Set(modules)
  const importers = new Map<ModuleRecord, ModuleRecord[]>()
  for (const module of all) {
    for (const imported of module.isPermanent ? [] : module.needs)
      getOrCreate(importers, imported, () => []).push(module)
  }
  const gone = new Set([...importers.keys()].filter((each) => !each.isPermanent && !all.has(each)))
  for (const module of gone) {
    all.delete(module)
    for (const importer of importers.get(module) ?? []) gone.add(importer)
  }
  return all
}

/** The permanent modules and those that made a `keepWarm` definition, with all that they import. */
export function neededForWarm(modules: Iterable<ModuleRecord>): Set<ModuleRecord> {
  const isRoot = ({ isPermanent, definitions }: ModuleRecord): boolean =>
    isPermanent || definitions.some(({ keepWarm }) => keepWarm)
  const needed = new Set([...modules].filter(isRoot))
  for (const module of needed)
    for (const imported of module.imports) if (!imported.isOnlySetUp) needed.add(imported)
  return selfContained(needed)
}

function keysOf(modules: Iterable<ModuleRecord>, isWanted: Survives): Set<string> {
  const definitions = [...modules].flatMap((module) => module.definitions.filter(isWanted))
  return new Set(definitions.flatMap(lineageOf).map(({ key }) => key))
}

/** Accepts the `keepWarm` definitions that these modules made, and their parents. */
export function warmIn(modules: Iterable<ModuleRecord>): Survives {
  const keys = keysOf(modules, ({ keepWarm }) => keepWarm)
  return ({ key }) => keys.has(key)
}

/** Accepts the definitions that these modules made, and any that consists only of their exports. */
export function madeOf(modules: ReadonlySet<ModuleRecord>): Survives {
  const keys = keysOf(modules, () => true)
  let exported: Set<unknown> | undefined
  const stays = (part: unknown): boolean => {
    if (!isObject(part)) return true
    exported ??= new Set(
      [...modules].flatMap((each) => (each.isPermanent ? [] : each.exportedValues)),
    )
    return exported.has(part)
  }
  const survives: Survives = (definition) => {
    if (keys.has(definition.key)) return true
    const { parent, modules, hooks, mocks, container, lazy, unmanaged, properties } = definition
    const hasObjects = [...properties.values()].some((property) => /(^|:)#/.test(property.key))
    const parts = [...modules, ...hooks, ...mocks, container, lazy, unmanaged]
    return !hasObjects && parts.every(stays) && (!parent || survives(parent))
  }
  return survives
}
