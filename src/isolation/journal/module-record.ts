import type { Definition } from '../../core/definition/definition.js'
import { isOwnFile } from '../../internals/own-files.js'
import {
  isMockModule,
  type Evaluation,
  type ModuleName,
} from '../../internals/worker/module-runner.js'
import { workerConfig } from '../../internals/worker/state.js'
import { orNothing } from '../../support/values.js'
import type { Entry } from './entry.js'

/** Packages and the harness's own files are not evaluated again, unless their records expire. */
export const isPermanent = (name: ModuleName): boolean =>
  !isMockModule(name) && (name.isPackage || isOwnFile(name.file))

/** One evaluation of a module. A file may have a record of its own beside the one that is kept. */
export class ModuleRecord {
  readonly kind = 'module'
  /** What its body did as it loaded, in order: its imports and its entries in the journal. */
  readonly steps: (ModuleRecord | Entry)[] = []
  /** What it has imported as it loaded, or for a context's start. */
  readonly imports = new Set<ModuleRecord>()
  /** The modules that may have changed its state as they loaded, as by adding themselves to its list. */
  readonly changedBy = new Set<ModuleRecord>()
  /** The definitions that were made while its body ran. */
  readonly definitions: Definition[] = []
  readonly #isSetupFile: boolean
  #isPermanent: boolean
  #isLoading = true
  #isForOneFile: boolean
  #evaluation: Evaluation | undefined
  #loadMs = 0
  #firstWrite = ''

  constructor(
    readonly name: ModuleName,
    /** Whether the journal followed its load. It does not for Node's modules, test files and setup files. */
    readonly isJournalled = false,
    /** Whether a context may need it, so that its state is watched. Any other counts as the file's own code. */
    readonly isKeepable = false,
  ) {
    this.#isSetupFile = workerConfig().setupFiles.includes(name.file)
    this.#isPermanent = isPermanent(name)
    this.#isForOneFile = !isKeepable
  }

  get isPermanent(): boolean {
    return this.#isPermanent
  }

  get isLoading(): boolean {
    return this.#isLoading
  }

  /** Undefined while the body runs, and if it has thrown. */
  get evaluation(): Evaluation | undefined {
    return this.#evaluation
  }

  /** The time of its load, with that of its imports. */
  get loadMs(): number {
    return this.#loadMs
  }

  /** The way to the first place that one of `changedBy` has written to. */
  get firstWrite(): string {
    return this.#firstWrite
  }

  /** The imports whose objects it may hold, so that it cannot stay without them. */
  get needs(): ModuleRecord[] {
    return [...this.imports].filter((each) => !each.isOnlySetUp)
  }

  /** Whether it is a setup file that is imported only for its effects, which each file gets anew. */
  get isOnlySetUp(): boolean {
    if (!this.#isSetupFile) return false
    return this.name.file.includes('/node_modules/') || this.exportedValues.length === 0
  }

  get entries(): Entry[] {
    return this.steps.filter((step): step is Entry => !(step instanceof ModuleRecord))
  }

  /** Whether it could serve another file, if its imports can too. */
  get canStay(): boolean {
    return this.isPermanent || (this.#evaluation !== undefined && !this.#isForOneFile)
  }

  get exportedValues(): unknown[] {
    // In a circle of imports, an export may not exist yet.
    return (
      orNothing(() => Object.values(this.#evaluation?.exports as Record<string, unknown>)) ?? []
    )
  }

  noteWrite(suspects: Iterable<ModuleRecord>, path: string): void {
    for (const module of suspects) if (module !== this) this.changedBy.add(module)
    this.#firstWrite ||= path
  }

  /** Rules out its use by a later file, as when it has imported a mock or registered tests. */
  tieToFile(): void {
    this.#isForOneFile = true
  }

  /** The same for a module of a package, which Node is to evaluate again. */
  expire(): void {
    this.#isPermanent = false
    this.tieToFile()
  }

  endLoad(evaluation: Evaluation | undefined, ms = 0): void {
    this.#isLoading = false
    this.#evaluation = evaluation
    this.#loadMs = ms
  }
}

/** These modules, and all that they need. */
export function withNeeds(modules: Iterable<ModuleRecord>): Set<ModuleRecord> {
  const all = new Set(modules)
  for (const module of all) for (const next of module.imports) if (!next.isOnlySetUp) all.add(next)
  return all
}
