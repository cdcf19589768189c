import type { Check } from '../../comparison/check.js'
import { Variables } from '../../comparison/variables.js'
import type { Definition } from '../../core/definition/definition.js'
import { isOwnFile } from '../../internals/own-files.js'
import type { ModuleBody, ModuleRequest } from '../../internals/worker/module-runner.js'
import { getOrCreate, withAll } from '../../support/collections.js'
import { isObject } from '../../support/values.js'
import { objectsPlacedBy } from '../journal/entry.js'
import { ModuleRecord } from '../journal/module-record.js'
import type { Owners } from '../journal/owners.js'

/** The objects that a definition is made of. They are part of its key, so no later file can ask for it without them. */
export function partsOf(definition: Definition): object[] {
  const { modules, hooks, mocks, container, lazy, unmanaged, properties } = definition
  const held = [...properties.values()].flatMap(({ objects }) => objects)
  return [...modules, ...hooks, ...mocks, container, lazy, unmanaged, ...held].filter(isObject)
}

/**
 * Has the check watch the modules that may stay, from the end of their bodies on. One such module may change
 * another as it loads, as a controller does when it adds itself to a router. That is no change by the file,
 * but the two must then stay together.
 */
export class ModuleState {
  readonly #check: Check
  readonly #owners: Owners
  /** The keepable modules that have run since the last reading. */
  #ran: ModuleRecord[] = []
  /** Whether the file's own code may have run since the last reading. */
  #isBehind = true

  constructor(check: Check, owners: Owners) {
    this.#check = check
    this.#owners = owners
  }

  /** Wraps the evaluation of any module. */
  aroundLoad(
    module: ModuleRecord,
    request: ModuleRequest,
    load: () => Promise<unknown>,
  ): Promise<unknown> {
    const { name, isPermanent, isKeepable, isJournalled } = module
    if (isPermanent && isJournalled && !isOwnFile(name.file))
      return load().then(
        (exports) => (this.#check.watchPackage(module, exports as object), exports),
      )
    if (!isKeepable) return load()
    const isOutermost = !this.#owners.loadingModule?.isKeepable && !this.#check.isAccepting
    if (isOutermost && (this.#isBehind || request.isDynamic)) this.#check.findChanges()
    return load().finally(() => {
      const placed = objectsPlacedBy(module.entries)
      if (placed.length > 0) this.#check.watch(module, placed)
      if (isOutermost) this.#giveWritesToModules()
    })
  }

  endBody(module: ModuleRecord | undefined, body: ModuleBody): void {
    if (!module?.isKeepable) return void (this.#isBehind = true)
    const parts = module.definitions.flatMap(partsOf)
    this.#check.watch(module, [new Variables(body), body.exports, ...parts])
    if (!this.#check.isAccepting) this.#ran.push(module)
    // A parent's modules must not be tied to those of the child that loads next.
    if (module.definitions.length > 0) this.#giveWritesToModules()
  }

  endFile(): void {
    this.#ran = []
    this.#isBehind = true
  }

  /** Nobody knows which of the modules that have run has made a change, so each that could have counts. */
  #giveWritesToModules(): void {
    const ran = this.#ran.splice(0)
    if (this.#check.isAccepting || ran.length === 0) return
    this.#isBehind = false
    const writes = this.#check.takeWrites()
    const suspects = importersAmong(ran, [...writes.keys()])
    for (const [subject, difference] of writes) {
      if (subject instanceof ModuleRecord && suspects.size > 0)
        subject.noteWrite(suspects, difference.path)
      else this.#check.markChanged(subject, difference)
    }
  }
}

/** Those of the modules that are among the targets, or that import one of them, directly or not. */
function importersAmong(
  modules: readonly ModuleRecord[],
  targets: readonly object[],
): Set<ModuleRecord> {
  const importers = new Map<object, ModuleRecord[]>()
  const reached = new Set(targets.length > 0 ? modules : [])
  for (const module of reached) {
    for (const imported of module.imports) {
      getOrCreate(importers, imported, () => []).push(module)
      reached.add(imported)
    }
  }
  const found = withAll(targets, (target) => importers.get(target))
  return new Set(modules.filter((module) => found.has(module)))
}
