import {
  evaluatedModules,
  hasMock,
  isMockModule,
  resetModules,
  setEvaluation,
  type ModuleName,
  type ModuleRequest,
} from '../../internals/worker/module-runner.js'
import { now } from '../../support/real-time.js'
import type { Journal } from '../journal/journal.js'
import { ModuleRecord } from '../journal/module-record.js'
import { Attribution } from './attribution.js'
import { LoadEffects } from './load-effects.js'

/** Wraps the evaluation of a module. */
type AroundLoad = (module: ModuleRecord, load: () => Promise<unknown>) => Promise<unknown>

/** The modules of a worker, with a record of each evaluation. */
export class Modules {
  readonly effects: LoadEffects
  readonly attribution: Attribution
  readonly #journal: Journal
  /** By id, what an import gets now. */
  #current = new Map<string, ModuleRecord>()
  /** The records that stay from earlier files. The running file may hide one behind a new record. */
  #kept = new Map<string, ModuleRecord>()
  /** The ids of modules that run for the second time in one file. No comparison sees them assign the same values. */
  readonly #repeated = new Set<string>()
  /** The records of the running file and the kept ones, each after all that it imports. */
  readonly #loaded = new Set<ModuleRecord>()
  /** The answer of `all`, until a record comes or goes. */
  #all: readonly ModuleRecord[] | undefined
  /** Whether any record is keepable. */
  #keepsModules = false

  constructor(journal: Journal) {
    this.#journal = journal
    this.effects = new LoadEffects(journal)
    this.attribution = new Attribution(journal)
    this.#addEvaluated()
  }

  get current(): ReadonlyMap<string, ModuleRecord> {
    return this.#current
  }

  /** Every record, those that a new one has hidden too. */
  get all(): readonly ModuleRecord[] {
    return (this.#all ??= [
      ...new Set([...this.#kept.values(), ...this.#loaded, ...this.#current.values()]),
    ])
  }

  /** The record that code from this file runs in. Undefined for a package, and while a module has two records. */
  running(file: string): ModuleRecord | undefined {
    const loading = this.#journal.owners.loadingModule
    const current = this.#current.get(file)
    const only = (this.#kept.get(file) ?? current) === current ? current : undefined
    const module = loading?.name.file === file ? loading : only
    return module?.isPermanent ? undefined : module
  }

  /** Wraps each import. A new record is watched if `isKeepable` is set. */
  import(
    request: ModuleRequest,
    proceed: () => Promise<unknown>,
    isKeepable: boolean,
    aroundLoad: AroundLoad,
  ): Promise<unknown> {
    const known = this.#recordThatAnswers(request)
    const module = known ?? this.#newRecord(request, isKeepable)
    const isFollowed = this.#isFollowed(request)
    if (isFollowed) this.attribution.beforeImport(module, request, this.#standingOf(known))
    this.#link(module, request)
    // A record that is still loading has its effects to come.
    if (!known || (isFollowed && (request.isEvaluated() || module.name.isPackage)))
      this.effects.redo(module)
    if (isFollowed) this.effects.noteForLaterFiles(module)
    if (known) return proceed()
    this.#setCurrent(module.name.id, module)
    return aroundLoad(module, () => this.#load(module, request, proceed))
  }

  /** The project's code requires a file of a package. `onLoad` hears of the first time. */
  require(
    file: string,
    load: () => unknown,
    onLoad: (module: ModuleRecord, exports: unknown) => void,
  ): unknown {
    const { owners } = this.#journal
    const id = `require:${file}`
    const known = this.#current.get(id)
    const module = known ?? new ModuleRecord({ id, url: id, file, isPackage: true }, true)
    const { loadingModule } = owners
    if (!this.effects.isImported(module)) this.#journal.collectChanges()
    loadingModule?.imports.add(module)
    loadingModule?.steps.push(module)
    this.effects.redo(module)
    this.effects.noteForLaterFiles(module)
    if (known) return load()
    try {
      const exports = owners.load(module, load)
      this.#setCurrent(id, module)
      onLoad(module, exports)
      return exports
    } finally {
      owners.endLoad(module)
      this.#journal.collectChanges(module)
      this.effects.addPackage(module)
      module.endLoad(undefined)
    }
  }

  /** Has the next import of a module evaluate it again. A kept record stays for later files. */
  hide(module: ModuleRecord): void {
    const { name } = module
    if (this.effects.isImported(module) && module.entries.length > 0) this.#repeated.add(name.id)
    setEvaluation(name.id, undefined)
    this.#setCurrent(name.id, undefined)
  }

  /** Rules out that these records, which may be of packages, serve a later file. Returns them. */
  expire(test: (name: ModuleName) => boolean): ModuleRecord[] {
    const expired = this.all.filter(({ name }) => test(name))
    for (const module of expired) module.expire()
    return expired
  }

  /** Drops every record but these, and ends the file's mocks. */
  keepOnly(staying: ReadonlySet<ModuleRecord>): void {
    const packages = this.all.filter((each) => each.name.isPackage && !staying.has(each))
    for (const module of this.#loaded) if (!staying.has(module)) this.#loaded.delete(module)
    this.#kept = new Map([...staying].map((module) => [module.name.id, module]))
    this.#current = new Map(this.#kept)
    this.#keepsModules = [...staying].some(({ isKeepable }) => isKeepable)
    this.#all = undefined
    for (const { name } of packages) if (!this.#kept.has(name.id)) setEvaluation(name.id, undefined)
    this.effects.keepOnly(staying, packages)
    resetModules((id) => this.#kept.get(id)?.evaluation)
    this.#repeated.clear()
  }

  #setCurrent(id: string, module: ModuleRecord | undefined): void {
    if (module) this.#current.set(id, module)
    else this.#current.delete(id)
    this.#all = undefined
  }

  /** Makes records of the modules that ran before the harness, such as the config's serializers. */
  #addEvaluated(): void {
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

  /** The journal follows no import of a setup file, a test file or one of Node's modules, and none of Vitest's own. */
  #isFollowed({ role, isBuiltin }: ModuleRequest): boolean {
    return !role && !isBuiltin && this.#journal.owners.phase !== 'between-files'
  }

  #recordThatAnswers(request: ModuleRequest): ModuleRecord | undefined {
    const found = this.#current.get(request.name.id)
    return found && (request.isEvaluated() || found.isLoading || found.isPermanent)
      ? found
      : undefined
  }

  #standingOf(known: ModuleRecord | undefined): 'new' | 'kept' | 'imported' {
    if (!known) return 'new'
    return this.effects.isImported(known) ? 'imported' : 'kept'
  }

  #newRecord(request: ModuleRequest, isKeepable: boolean): ModuleRecord {
    const { name } = request
    const isJournalled = this.#isFollowed(request) && !request.isEvaluated()
    const isFilesOwn = (): boolean =>
      isMockModule(name) || hasMock(name) || this.#repeated.has(name.id)
    const module = new ModuleRecord(name, isJournalled, isKeepable && isJournalled && !isFilesOwn())
    this.#keepsModules ||= module.isKeepable
    return module
  }

  /** An `import()` in a test ties nothing together. If the importer keeps what it gets, the check sees that. */
  #link(module: ModuleRecord, request: ModuleRequest): void {
    const { loadingModule, lasting } = this.#journal.owners
    const importer = this.#current.get(request.importer ?? '')
    if (importer?.isLoading || loadingModule || lasting) importer?.imports.add(module)
    const parent = loadingModule ?? importer
    if (parent?.isLoading) parent.steps.push(module)
  }

  async #load(
    module: ModuleRecord,
    request: ModuleRequest,
    proceed: () => Promise<unknown>,
  ): Promise<unknown> {
    const began = now()
    const load = module.isJournalled
      ? this.attribution.beginLoad(module, request, proceed, this.#keepsModules)
      : undefined
    let evaluation
    try {
      const exports = await (load?.exports ?? proceed())
      evaluation = request.evaluation()
      if (load) this.#loaded.add(module)
      this.#all = undefined
      return exports
    } finally {
      load?.end()
      if (load && module.name.isPackage) this.effects.addPackage(module)
      module.endLoad(evaluation, now() - began)
    }
  }
}
