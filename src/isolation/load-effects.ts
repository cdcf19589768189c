import { getOrCreate } from '../support/maps.js'
import { directChanges, type Entry } from './entry.js'
import { ambient, type Journal } from './journal.js'
import { ModuleRecord } from './module-record.js'
import { WORKER } from './owners.js'
import { mayHaveCaused } from './packages.js'

/**
 * What modules have done as they loaded. A shared module runs once in a worker, where Vitest would run it for
 * each file. So when a later file imports the module, its entries in the journal are done again.
 */
export class LoadEffects {
  readonly #journal: Journal
  /** By path, the files of packages that the project has required. These records hold no evaluation. */
  readonly #required = new Map<string, ModuleRecord>()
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

  /** Whether the running file would have this record cached on a worker of its own. */
  isImported(module: ModuleRecord): boolean {
    return this.#imported.has(module)
  }

  /** Gives the running file all that a module and its imports did as they loaded, once. */
  redo(module: ModuleRecord): void {
    if (this.#imported.has(module)) return
    this.#eachEntry(module, this.#imported, (owner, entry) => {
      if (!owner.name.isPackage || !this.#journal.has(entry)) this.#journal.redo(owner, entry)
    })
  }

  /** Later files get the work of a context or of the worker without the imports that it makes now. */
  noteForLaterFiles(module: ModuleRecord): void {
    const journal = this.#journal
    const { lasting, loadingModule } = journal.owners
    if (lasting === WORKER) {
      this.#eachEntry(module, this.#importedByWorker, (_, entry) =>
        journal.baseline.keep(directChanges([entry])),
      )
    } else if (lasting && !loadingModule) journal.addForContext(() => this.redo(module))
  }

  /** The project's code is about to require a file of a package. That counts as an import of the file. */
  require(file: string): void {
    const name = { id: file, url: file, file, isPackage: true }
    const module = getOrCreate(this.#required, file, () => new ModuleRecord(name, true))
    this.#journal.owners.loadingModule?.steps.push(module)
    if (!this.#imported.has(module) && this.#packagesWithEntries.length > 0)
      this.#journal.collectChanges()
    this.redo(module)
    this.noteForLaterFiles(module)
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
   * A reloaded package's dependencies stay, and do nothing the second time. So whatever the package's last
   * record did, and this one has not, was theirs. A polyfill is the usual case.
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

  /** Visits what a module and its imports did as they loaded, apart from the modules in `seen`. */
  #eachEntry(
    module: ModuleRecord,
    seen: WeakSet<ModuleRecord>,
    visit: (owner: ModuleRecord, entry: Entry) => void,
  ): void {
    if (seen.has(module)) return
    seen.add(module)
    if (!module.name.isPackage) {
      for (const step of module.steps) {
        if (step instanceof ModuleRecord) this.#eachEntry(step, seen, visit)
        else visit(module, step)
      }
    } else if (module.isJournalled) {
      // Node loads a package's imports unseen, so the entries may be on record under another package.
      for (const loader of this.#packagesWithEntries) {
        for (const entry of loader.entries)
          if (mayHaveCaused(module.name.file, loader.name.file, entry.origin)) visit(loader, entry)
      }
    }
  }
}
