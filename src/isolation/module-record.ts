import type { Definition } from '../core/definition/definition.js'
import { isOwnFile } from '../internals/own-files.js'
import { isMockModule } from '../internals/worker/module-runner.js'
import type { Evaluation, ModuleName } from '../internals/worker/module-runner.js'
import { workerConfig } from '../internals/worker/state.js'
import type { Entry } from './entry.js'

/** Packages and the harness's own files are not evaluated again, unless their records expire. */
export const isPermanent = (name: ModuleName): boolean =>
  !isMockModule(name) && (name.isPackage || isOwnFile(name.file))

/** One evaluation of a module. With `reload` a module has many records, and at most two at once. */
export class ModuleRecord {
  readonly kind = 'module'
  /** Whether the test file had changed a global, a variable or the clock before it imported this. */
  readonly isUnderStubs: boolean
  /** What its body did as it loaded, in order: its imports and its entries in the journal. */
  readonly steps: (ModuleRecord | Entry)[] = []
  /** All that it has imported, as it loaded or later. */
  readonly imports = new Set<ModuleRecord>()
  /** The modules that changed one of its containers as they loaded. */
  readonly changedBy = new Set<ModuleRecord>()
  /** The definitions that were made while its body ran. */
  readonly definitions: Definition[] = []
  #isPermanent: boolean
  #isLoading = true
  #isForOneFile: boolean
  #evaluation: Evaluation | undefined

  constructor(
    readonly name: ModuleName,
    /** Whether the journal followed its load. It does not for Node's modules, test files and setup files. */
    readonly isJournalled = false,
    isUnderStubs = false,
  ) {
    this.#isPermanent = isPermanent(name)
    this.isUnderStubs = this.#isForOneFile = isUnderStubs
  }

  get isPermanent(): boolean {
    return this.#isPermanent
  }

  get isLoading(): boolean {
    return this.#isLoading
  }

  get isForOneFile(): boolean {
    return this.#isForOneFile
  }

  /** Undefined while the body runs, and if it has thrown. */
  get evaluation(): Evaluation | undefined {
    return this.#evaluation
  }

  /** The records whose objects this one may hold, so that it cannot stay without them. */
  get needs(): ModuleRecord[] {
    return [...this.imports, ...this.changedBy].filter((each) => !each.isOnlySetUp)
  }

  /** Whether it is a setup file that is imported only for its effects, which each file gets anew. */
  get isOnlySetUp(): boolean {
    const { file } = this.name
    if (!workerConfig().setupFiles.includes(file)) return false
    return file.includes('/node_modules/') || this.exportedValues.length === 0
  }

  get entries(): Entry[] {
    return this.steps.filter((step): step is Entry => !(step instanceof ModuleRecord))
  }

  /** Whether it could serve another file, if its imports can too. */
  get canStay(): boolean {
    return this.isPermanent || (this.#evaluation !== undefined && !this.#isForOneFile)
  }

  get exportedValues(): unknown[] {
    try {
      return Object.values(this.#evaluation?.exports as Record<string, unknown>)
    } catch {
      // In a circle of imports, an export may not exist yet.
      return []
    }
  }

  /** Rules out its use by a later file, as when it has imported a mock or registered tests. */
  tieToFile(): void {
    this.#isForOneFile = true
  }

  /** The same for a module of a package that is reloaded. */
  expire(): void {
    this.#isPermanent = false
    this.tieToFile()
  }

  endLoad(evaluation: Evaluation | undefined): void {
    this.#isLoading = false
    this.#evaluation = evaluation
  }

  /** Its own entries, and those of all that it imported as it loaded. */
  *allEntries(seen = new Set<ModuleRecord>()): Generator<Entry> {
    for (const step of this.steps) {
      if (!(step instanceof ModuleRecord)) yield step
      else if (!seen.has(step)) yield* step.allEntries(seen.add(step))
    }
  }
}
