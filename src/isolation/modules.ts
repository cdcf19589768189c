import { definitionBehind, type Definition } from '../core/definition/definition.js'
import {
  evaluatedModules,
  hasMock,
  isMockModule,
  resetModules,
  setEvaluation,
  type ModuleName,
  type ModuleRequest,
} from '../internals/worker/module-runner.js'
import { collectingSuite, testFilePath } from '../internals/worker/state.js'
import { relativePath } from '../support/source.js'
import type { Journal } from './journal.js'
import { LoadEffects } from './load-effects.js'
import { ModuleRecord } from './module-record.js'

interface Circumstances {
  /** Whether the import comes after stubs of the test file. */
  readonly isUnderStubs: boolean
  /**
   * Whether any of the project's modules could serve a later file. If none can, nobody asks which of them
   * has made a change. The outermost import then gets all, and the tables are not compared after each.
   */
  readonly mayStay: boolean
}

/** The modules of a worker, with a record of each evaluation. */
export class Modules {
  readonly effects: LoadEffects
  readonly #journal: Journal
  /** By id, what an import gets now. */
  #current = new Map<string, ModuleRecord>()
  /** With `reload`, the records that stay from earlier files. The running file may hide one with a new record. */
  #kept = new Map<string, ModuleRecord>()
  /** The ids of modules that the file evaluates again. What they assign is there already, and so goes unseen. */
  readonly #repeated = new Set<string>()
  /** The project's records, each after all that it imports. */
  readonly #loaded = new Set<ModuleRecord>()
  /** The ids of dropped modules that had no entries. Comparing the tables after each would double a reload's time. */
  readonly #withoutEntries = new Set<string>()
  /** The file's records that were made while none could stay. Their entries may be on each other's record. */
  readonly #passing = new Set<ModuleRecord>()
  /** Whether one of those may have changed something since the last outermost import. */
  #isComparisonDue = false
  /** How many modules are loading for the file or for an `import()`. Each may go on beside the others. */
  #outermostLoads = 0

  constructor(journal: Journal) {
    this.#journal = journal
    this.effects = new LoadEffects(journal)
  }

  get current(): ReadonlyMap<string, ModuleRecord> {
    return this.#current
  }

  get kept(): ReadonlyMap<string, ModuleRecord> {
    return this.#kept
  }

  /** The record that code from this file runs in. Undefined for a package, and while a module has two records. */
  running(file: string): ModuleRecord | undefined {
    const loading = this.#journal.owners.loadingModule
    const current = this.#current.get(file)
    const only = (this.#kept.get(file) ?? current) === current ? current : undefined
    const module = loading?.name.file === file ? loading : only
    return module?.isPermanent ? undefined : module
  }

  /** The module that a definition comes from: the first to export it, or else the one that made it. */
  homeOf(definition: Definition): ModuleRecord | undefined {
    const isIt = (value: unknown): boolean => definitionBehind(value) === definition
    const path = definition.source.replace(/:\d+$/, '')
    return (
      this.exporting(isIt) ?? [...this.#loaded].find(({ name }) => relativePath(name.file) === path)
    )
  }

  /** The first of the project's modules to export a value that passes the test. */
  exporting(test: (value: unknown) => boolean): ModuleRecord | undefined {
    return [...this.#loaded].find(({ exportedValues }) => exportedValues.some(test))
  }

  /** The shared module, or else the test file, whose body is running. A context's start is neither. */
  get loading(): ModuleRecord | undefined {
    const { loadingModule, lasting } = this.#journal.owners
    const testFile = this.#current.get(testFilePath() ?? '')
    return loadingModule ?? (!lasting && testFile?.isLoading ? testFile : undefined)
  }

  /** Makes records of the modules that ran before the harness, such as the config's serializers. */
  addEvaluated(): void {
    const evaluated = evaluatedModules()
    for (const [name] of evaluated) this.#current.set(name.id, new ModuleRecord(name))
    for (const [{ id }, evaluation] of evaluated) {
      const module = this.#current.get(id) as ModuleRecord
      for (const imported of evaluation.imports.flatMap((each) => this.#current.get(each) ?? [])) {
        module.imports.add(imported)
        module.steps.push(imported)
      }
      module.endLoad(evaluation)
      this.effects.redo(module)
    }
  }

  /** Wraps each import. */
  import(
    request: ModuleRequest,
    proceed: () => Promise<unknown>,
    { isUnderStubs, mayStay }: Circumstances,
  ): Promise<unknown> {
    const { name, role, isBuiltin } = request
    const importer = this.#current.get(request.importer ?? '')
    if (request.isMocked) {
      importer?.tieToFile()
      return proceed()
    }
    const { loadingModule, phase } = this.#journal.owners
    const isEvaluated = request.isEvaluated()
    const found = this.#current.get(name.id)
    const known = found && (isEvaluated || found.isLoading || found.isPermanent) ? found : undefined
    const isForFile = !role && phase !== 'between-files'
    const isJournalled = isForFile && !isBuiltin
    // Static imports come before a module's body, so none of its code runs between them.
    const isStatic = !request.isDynamic && Boolean(loadingModule ?? collectingSuite())
    if (isJournalled && isStatic && !known) this.#collectTestsChanges(loadingModule)
    const mayFollowCode = isJournalled && !isStatic
    const isNew = loadingModule || !known || !this.effects.isImported(known)
    // What a package does is repeated for later files, so it must get nothing that came before it.
    const loadsPackage = isJournalled && name.isPackage && !known
    // From its second file on, a worker that reloads leaves out some comparisons.
    const mayBeBehind = loadingModule || this.#kept.size > 0
    if ((mayFollowCode && isNew) || (loadsPackage && mayBeBehind)) this.#journal.collectChanges()

    const module = known ?? new ModuleRecord(name, isJournalled && !isEvaluated, isUnderStubs)
    importer?.imports.add(module)
    const parent = loadingModule ?? importer
    if (parent?.isLoading) parent.steps.push(module)
    if (!known || (isForFile && (isEvaluated || name.isPackage))) this.effects.redo(module)
    if (isJournalled) this.effects.noteForLaterFiles(module)
    if (known) return proceed()
    const isPassing = !mayStay && !module.isPermanent
    if (isPassing) this.#passing.add(module)
    if (role || isPassing || isMockModule(name) || hasMock(name) || this.#repeated.has(name.id))
      module.tieToFile()
    this.#current.set(name.id, module)
    return this.#load(module, request, proceed, loadingModule)
  }

  /** A module's body has ended. Its import settles some steps later, when another's body may have run too. */
  endBody(id: string): void {
    const module = this.#outermostLoads > 1 ? this.#journal.owners.loadingModule : undefined
    if (module?.name.id === id && !this.#passing.has(module)) this.#journal.collectChanges(module)
  }

  /** Has the next import of a module evaluate it again. A kept record stays for later files. */
  hide(module: ModuleRecord): void {
    const { name } = module
    if (this.effects.isImported(module) && module.entries.length > 0) this.#repeated.add(name.id)
    setEvaluation(name.id, undefined)
    this.#current.delete(name.id)
  }

  /** Rules out that these records, which may be of packages, serve a later file. */
  expire(test: (name: ModuleName) => boolean): void {
    for (const module of [...this.#current.values(), ...this.#kept.values()])
      if (test(module.name)) module.expire()
  }

  /** Drops every record but these, and ends the file's mocks. */
  keepOnly(staying: ReadonlySet<ModuleRecord>): void {
    const hasEntries = ({ entries }: ModuleRecord): boolean => entries.length > 0
    const passingHaveEntries = [...this.#passing].some(hasEntries)
    for (const module of this.#loaded) {
      if (staying.has(module)) continue
      this.#loaded.delete(module)
      if (this.#passing.has(module) ? passingHaveEntries : hasEntries(module))
        this.#withoutEntries.delete(module.name.id)
      else this.#withoutEntries.add(module.name.id)
    }
    this.#passing.clear()
    const packages = [...this.#current.values()].filter(
      (each) => each.name.isPackage && !staying.has(each),
    )
    for (const { name } of packages) setEvaluation(name.id, undefined)
    this.effects.keepOnly(staying, packages)
    this.#kept = new Map([...staying].map((module) => [module.name.id, module]))
    this.#current = new Map(this.#kept)
    resetModules((id) => this.#kept.get(id)?.evaluation)
  }

  endFile(): void {
    this.effects.endFile()
    this.#repeated.clear()
  }

  /** In watch mode, a module may be edited to do what it did not. */
  endRun(): void {
    this.#withoutEntries.clear()
  }

  /** A test may go on while Vite fetches a module for it. What it has done must not be repeated with the module. */
  #collectTestsChanges(importer: ModuleRecord | undefined): void {
    if (!importer || this.#passing.has(importer) || collectingSuite()) return
    const journal = this.#journal
    // Beside another `import()`, a change may be that of a module which is at an `await`.
    const tables = this.#outermostLoads > 1 ? journal.baseline.rendered : undefined
    journal.owners.outsideModules(() => journal.collectChanges(undefined, tables))
  }

  async #load(
    module: ModuleRecord,
    request: ModuleRequest,
    proceed: () => Promise<unknown>,
    loader: ModuleRecord | undefined,
  ): Promise<unknown> {
    const { name, isJournalled } = module
    const isOutermost = isJournalled && (request.isDynamic || !loader)
    let evaluation
    if (isOutermost) this.#outermostLoads++
    try {
      const exports = await (isJournalled ? this.#journal.owners.load(module, proceed) : proceed())
      evaluation = request.evaluation()
      if (isJournalled && !name.isPackage) this.#loaded.add(module)
      return exports
    } finally {
      if (isOutermost) this.#outermostLoads--
      if (isJournalled) {
        this.#journal.owners.endLoad()
        if (this.#isCompared(module, loader)) this.#journal.collectChanges(module)
        if (name.isPackage) this.effects.addPackage(module)
      }
      module.endLoad(evaluation)
    }
  }

  /** Whether the tables must be compared now that a module has loaded, inside `loader` if that is set. */
  #isCompared(module: ModuleRecord, loader: ModuleRecord | undefined): boolean {
    const mayHaveEntries = !this.#withoutEntries.has(module.name.id)
    if (!this.#passing.has(module)) return mayHaveEntries
    const isDue = mayHaveEntries || this.#isComparisonDue
    this.#isComparisonDue = isDue && Boolean(loader?.isLoading)
    return isDue && !loader?.isLoading
  }
}
