import { ambient, directChanges, type Entry } from '../journal/entry.js'
import type { Journal } from '../journal/journal.js'
import { ModuleRecord } from '../journal/module-record.js'
import { WORKER } from '../journal/owners.js'
import { mayHaveCaused } from '../packages/manifests.js'

/**
 * What modules have done as they loaded. A package or a kept module runs once in a worker, where Vitest would
 * run it for each file. So when a later file imports the module, its entries in the journal are done again.
 */
export class LoadEffects {
  readonly #journal: Journal
  /** What the running file has imported, directly or not. */
  readonly #imported = new Set<ModuleRecord>()
  /** What has been imported by work that runs once in a worker. */
  readonly #importedByWorker = new WeakSet<ModuleRecord>()
  #packagesWithEntries: ModuleRecord[] = []
  /** By id, the entries of each package's last record, if that has been dropped. */
  readonly #droppedEntries = new Map<string, readonly Entry[]>()

  constructor(journal: Journal) {
    this.#journal = journal
  }

  /** Whether the running file has imported this record, directly or not. */
  isImported(module: ModuleRecord): boolean {
    return this.#imported.has(module)
  }

  /** Gives the running file all that a module and its imports did as they loaded, once. */
  redo(module: ModuleRecord): void {
    if (this.#imported.has(module)) return
    const journal = this.#journal
    const isDone = (entry: Entry): boolean => journal.has(entry)
    this.#eachEntry(module, this.#imported, (owner, entry) => journal.redo(owner, entry), isDone)
  }

  /** A start or a worker's fixture has imported a module. Later files skip that import, but must get its effects. */
  noteForLaterFiles(module: ModuleRecord): void {
    const journal = this.#journal
    const { lasting, loadingModule } = journal.owners
    if (lasting === WORKER) {
      this.#eachEntry(module, this.#importedByWorker, (_, entry) =>
        journal.baseline.keep(directChanges([entry])),
      )
    } else if (lasting && !loadingModule) journal.addForContext(() => this.redo(module))
  }

  /** A module of a package has loaded. */
  addPackage(module: ModuleRecord): void {
    this.#inherit(module)
    if (module.entries.length > 0) this.#packagesWithEntries.push(module)
  }

  /** Forgets the packages that do not stay. The `dropped` ones may be evaluated again. */
  keepOnly(staying: ReadonlySet<ModuleRecord>, dropped: readonly ModuleRecord[]): void {
    for (const { name, entries } of dropped) this.#droppedEntries.set(name.id, entries)
    this.#packagesWithEntries = this.#packagesWithEntries.filter((each) => staying.has(each))
  }

  endFile(): void {
    this.#imported.clear()
  }

  /**
   * A reloaded package's dependencies stay, and do nothing the second time. So a change that its last record
   * has, and this one lacks, was made by a dependency such as a polyfill. The new record takes it over.
   */
  #inherit(module: ModuleRecord): void {
    const { baseline } = this.#journal
    const origins = new Set(module.entries.map(({ origin }) => origin))
    for (const old of this.#droppedEntries.get(module.name.id) ?? []) {
      const changes = ambient(old.changes).filter((change) => baseline.isUntouched(change))
      const isMissing = old.repeat ? !origins.has(old.origin) : changes.length > 0
      if (!isMissing) continue
      const entry = old.repeat ? old : { ...old, changes }
      module.steps.push(entry)
      this.#journal.redo(module, entry)
    }
  }

  /** Visits what a module and its imports did as they loaded, apart from the modules in `seen` and a package's entries that are done. */
  #eachEntry(
    module: ModuleRecord,
    seen: WeakSet<ModuleRecord>,
    visit: (owner: ModuleRecord, entry: Entry) => void,
    isDone?: (entry: Entry) => boolean,
  ): void {
    if (seen.has(module)) return
    seen.add(module)
    if (!module.name.isPackage) {
      for (const step of module.steps) {
        if (step instanceof ModuleRecord) this.#eachEntry(step, seen, visit, isDone)
        else visit(module, step)
      }
    } else if (module.isJournalled) {
      // Node loads a package's imports unseen, so the entries may be on record under another package.
      for (const loader of this.#packagesWithEntries) {
        for (const entry of loader.entries)
          if (!isDone?.(entry) && mayHaveCaused(module.name.file, loader.name.file, entry.origin))
            visit(loader, entry)
      }
    }
  }
}
