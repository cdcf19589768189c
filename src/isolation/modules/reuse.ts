import { vi } from 'vitest'
import { hasMock, type ModuleRequest } from '../../internals/worker/module-runner.js'
import { instructions } from '../../internals/worker/state.js'
import { getOrCreate } from '../../support/collections.js'
import { changesOfFile, keyOf, settingsOf, type Setting } from '../journal/circumstances.js'
import type { Journal } from '../journal/journal.js'
import { isPermanent, type ModuleRecord } from '../journal/module-record.js'
import type { Modules } from './modules.js'
import type { PackageReloader } from './package-reloader.js'

/** Data, and the modules that Vite makes up, such as its helpers for decorators. */
const NOT_IN_PLANS = /^(?!\/|\w:)|\.json$/

/** Decides for each import whether a kept record may answer it. One may if a new evaluation would give the same. */
export class Reuse {
  readonly #journal: Journal
  readonly #modules: Modules
  readonly #packages: PackageReloader
  /** What was set up when each keepable module began to load. */
  readonly #loadedUnder = new WeakMap<ModuleRecord, readonly Setting[]>()
  /** The records that the plan had listed. It cannot list one whose path is computed. */
  readonly #wasPlanned = new WeakSet<ModuleRecord>()
  /** The ids of the kept modules, and of the packages that they import. */
  #needed: ReadonlySet<string> = new Set()
  /** The files that the running file's contexts may need, by the plan. */
  #planned: ReadonlySet<string> | undefined
  /** The files that contexts have turned out to need, though the plan had not listed them. */
  readonly #learned = new Set<string>()
  #settings: readonly Setting[] = []
  /** The mocked time that the setup files have left. */
  #timeOfSetup: number | undefined

  constructor(journal: Journal, modules: Modules, packages: PackageReloader) {
    this.#journal = journal
    this.#modules = modules
    this.#packages = packages
  }

  /** Hides the record that would answer, if it must not. Returns whether a new one could be kept. */
  beforeImport(request: ModuleRequest): boolean {
    const { current, effects } = this.#modules
    const module = current.get(request.name.id)
    if (isPermanent(request.name)) {
      if (module && module.changedBy.size > 0 && !effects.isImported(module))
        this.#renewIfStale(module, request)
      return false
    }
    // `vi.resetModules` has been called, or Vitest wants the module run again.
    const isReset = module && !request.isEvaluated() && !module.isLoading
    if (module && !isReset && effects.isImported(module)) return module.isKeepable
    const isKeepable = this.#mayBeNeeded(request) && !this.#hasOwnStubs(request)
    if (module && (isReset || !isKeepable || this.#wouldDiffer(module))) this.#modules.hide(module)
    return isKeepable
  }

  beforeLoad(module: ModuleRecord): void {
    if (!module.isKeepable) return
    this.#loadedUnder.set(module, this.#settings)
    if (this.#isPlanned(module.name.file)) this.#wasPlanned.add(module)
  }

  /** These modules could not be kept this time, since nobody had expected a context to need them. */
  learn(modules: Iterable<ModuleRecord>): void {
    for (const { name, isPermanent } of modules)
      if (!isPermanent && !this.#isPlanned(name.file)) this.#learned.add(name.file)
  }

  endSetup(): void {
    this.#timeOfSetup = vi.getMockedSystemTime()?.getTime()
  }

  endFile(needed: Iterable<ModuleRecord>): void {
    this.#needed = new Set([...needed].map(({ name }) => name.id))
    this.#planned = this.#timeOfSetup = undefined
  }

  #isPlanned(file: string): boolean {
    const { keepable, uses } = instructions() ?? {}
    const planned = (this.#planned ??= new Set(keepable))
    const mayUseContext = planned.size > 0 || !uses
    return (
      planned.has(file) ||
      (planned.size > 0 && NOT_IN_PLANS.test(file)) ||
      (mayUseContext && this.#learned.has(file))
    )
  }

  /** Whether the running file is likely to import a kept module, sooner or later. */
  #isExpected(module: ModuleRecord): boolean {
    return !this.#wasPlanned.has(module) || this.#isPlanned(module.name.file)
  }

  #mayBeNeeded({ name, role, importer }: ModuleRequest): boolean {
    const { loadingModule, lasting } = this.#journal.owners
    const isForKeepable =
      loadingModule?.isKeepable && this.#modules.current.get(importer ?? '')?.isKeepable
    return (
      !role && Boolean(this.#isPlanned(name.file) || isForKeepable || lasting?.kind === 'context')
    )
  }

  /** Whether the test file's own code has changed a global, a variable or the clock, which a module may read. */
  #hasOwnStubs({ isDynamic }: ModuleRequest): boolean {
    const journal = this.#journal
    const { loadingModule, phase, lasting } = journal.owners
    if (isDynamic) journal.collectChanges()
    else if (!loadingModule?.isKeepable) this.#modules.attribution.catchUp()
    this.#settings = settingsOf(journal)
    // The answer was no when the importer began to load, or when the context was asked for.
    if (loadingModule?.isKeepable || lasting || phase === 'setup') return false
    const isTimeChanged = vi.getMockedSystemTime()?.getTime() !== this.#timeOfSetup
    return isTimeChanged || changesOfFile(journal).length > 0
  }

  /** A package that kept modules have changed, as with `dayjs.extend`, suits only a file that gets those too. */
  #renewIfStale(module: ModuleRecord, request: ModuleRequest): void {
    if (this.#hasOwnStubs(request) || this.#wouldDiffer(module)) this.#packages.renew(module)
  }

  /** Whether a new evaluation would meet a mock, another stub, or other modules than this record has met. */
  #wouldDiffer(root: ModuleRecord): boolean {
    const keys = new Map<readonly Setting[], string>()
    // The settings of a kept module come with it, in whichever order the file imports it.
    const comesWithContext = ({ module }: Setting): boolean =>
      module !== undefined &&
      this.#needed.has(module.name.id) &&
      (module.isPermanent || this.#isExpected(module))
    const keyFor = (settings: readonly Setting[] = []): string =>
      getOrCreate(keys, settings, () => keyOf(settings.filter((each) => !comesWithContext(each))))
    const reached = new Set([root])
    for (const module of reached) {
      if (hasMock(module.name) || this.#modules.current.get(module.name.id) !== module) return true
      if (this.#modules.effects.isImported(module)) continue
      if (module.isKeepable && keyFor(this.#loadedUnder.get(module)) !== keyFor(this.#settings))
        return true
      if (![...module.changedBy].every((changer) => this.#isExpected(changer))) return true
      for (const next of [...module.needs, ...module.changedBy]) reached.add(next)
    }
    return false
  }
}
