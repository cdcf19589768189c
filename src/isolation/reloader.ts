import { getHeapStatistics } from 'node:v8'
import { labelOf, onDefinition, type Definition } from '../core/definition/definition.js'
import type { Edits, Reload } from '../internals/protocol.js'
import { watchModuleSpies } from '../internals/worker/automock.js'
import {
  bypassCaches,
  forgetCode,
  hasMock,
  isFromVite,
  type ModuleRequest,
} from '../internals/worker/module-runner.js'
import {
  instructions,
  runsForEachFile,
  testFilePath,
  workerConfig,
} from '../internals/worker/state.js'
import { ContextError, notice, noticeOnce } from '../support/errors.js'
import { relativePath, slashed } from '../support/source.js'
import { ContainerChanges } from './containers.js'
import { isPermanent, type ModuleRecord } from './module-record.js'
import type { Modules } from './modules.js'
import { forgetRequiredBy, isRequiredBy } from './node-modules.js'
import type { Owners } from './owners.js'
import { PackageReloader } from './package-reloader.js'
import { nameOfPackage, packageOf } from './packages.js'
import type { Resources } from './resources.js'
import { madeOf, neededForWarm, selfContained, warmIn, type Survives } from './survivors.js'

/** How much a worker's heap may grow after its first file, and at most to half of what Node allows. */
const MAX_GROWTH = 2 ** 30

/** The modules that stay after a file or a run, and the contexts that can stay with them. */
export interface Survivors {
  readonly modules: ReadonlySet<ModuleRecord>
  readonly survives: Survives
}

/** Decides which of the project's modules are evaluated again, and drops them after their file. */
export class Reloader {
  readonly packages: PackageReloader
  readonly #mode: Reload
  readonly #modules: Modules
  readonly #resources: Resources
  readonly #owners: Owners
  readonly #containers: ContainerChanges
  readonly #noteEdits = bypassCaches()
  readonly #removeModuleSpies = watchModuleSpies()
  /** The ids of the modules that have had a record dropped. */
  readonly #dropped = new Set<string>()
  readonly #followed = new Set<string>()
  readonly #remade = new WeakSet<Definition>()
  /** `keepWarm` definitions that the running file or its setup files have made. */
  #definedInTestFile: Definition[] = []
  #lastTestFile: string | undefined
  #hasMetKeepWarm = false
  /** Undefined until a file has ended. */
  #maxHeap: number | undefined

  constructor(mode: Reload, modules: Modules, resources: Resources, owners: Owners) {
    this.#mode = mode
    this.#modules = modules
    this.#resources = resources
    this.#owners = owners
    this.#containers = new ContainerChanges(modules, () => this.keepsModules)
    modules.addEvaluated()
    const { inspects, reloadPackages = inspects ? [] : undefined } = instructions() ?? {}
    this.packages = new PackageReloader(modules, reloadPackages, workerConfig().root)
    resources.watchModules((file) => modules.running(file))
    onDefinition((definition) => this.#noteDefinition(definition, owners.loadingModule))
  }

  get #isUsedWorker(): boolean {
    return this.#maxHeap !== undefined
  }

  /** Whether one of the project's modules could stay after the running file. */
  get keepsModules(): boolean {
    return (
      this.#mode === 'as-needed' || this.#hasMetKeepWarm || instructions()?.mayKeepWarm !== false
    )
  }

  /**
   * Hides a kept record if the file would see it differ from a new one. Returns whether the import
   * comes after stubs of the test file, as with `vi.hoisted`, which the module may read as it loads.
   */
  beforeImport(request: ModuleRequest, hasOwnStubs: () => boolean): boolean {
    if (isPermanent(request.name)) return false
    const { current } = this.#modules
    const [module, importer] = [current.get(request.name.id), current.get(request.importer ?? '')]
    const isFirst = !module || !this.#modules.effects.isImported(module)
    const isFromTestFile = importer && importer.name.file === testFilePath()
    const isUnderStubs =
      isFirst &&
      this.keepsModules &&
      Boolean(isFromTestFile ? hasOwnStubs() : importer?.isUnderStubs)
    if (!module) return isUnderStubs
    // `vi.resetModules` has been called, or Vitest wants the module run again.
    const isReset = !request.isEvaluated() && !module.isLoading
    if (isReset || isUnderStubs || (isFirst && this.#wouldDiffer(module)))
      this.#modules.hide(module)
    return isUnderStubs
  }

  /** Looks for Inversify's class in what a package gives at first. Other imports get no further promise. */
  follow({ name, isMocked }: ModuleRequest, loading: Promise<unknown>): Promise<unknown> {
    if (!name.isPackage || isMocked || this.#followed.has(name.id)) return loading
    this.#followed.add(name.id)
    if (!name.file.includes('inversify')) return loading
    return loading.then((exports) => (this.#containers.watch(exports), exports))
  }

  /** Whether Node will evaluate a file that is being required again for a later test file. */
  loadsAgain(path: string): boolean {
    const isDropped = (file: string): boolean => {
      const module = this.#modules.running(file)
      // A context's changes last as long as its modules, whether those are dropped or not.
      return Boolean(module && (module.isForOneFile || this.#owners.lasting))
    }
    return (
      this.packages.isNamed(slashed(path)) ||
      (this.#mode === 'every-file' && isRequiredBy(path, isDropped))
    )
  }

  /** What could serve the file after the running one. */
  survivors(hasMocked: boolean): Survivors {
    const reusable = this.#reusable(() => false)
    if (this.#mode === 'every-file') return warmSurvivors(reusable)
    const { current, kept } = this.#modules
    const isDropped = (module: ModuleRecord): boolean =>
      !reusable.has(module) && !runsForEachFile(module.name.file)
    const hasDropped = hasMocked || [...kept.values(), ...current.values()].some(isDropped)
    return { modules: reusable, survives: hasDropped ? madeOf(reusable) : () => true }
  }

  /** Between two runs in watch mode, only `keepWarm` contexts and their unedited modules stay. */
  survivorsOf({ paths }: Edits, setUpBy: ReadonlySet<string>): Survivors {
    const edited = new Set(paths)
    // Any kept module or context may have read what the setup files had stubbed.
    const isSetupEdited = paths.some((path) => setUpBy.has(path))
    return warmSurvivors(
      this.#reusable(({ name }) => isSetupEdited || edited.has(name.id) || edited.has(name.file)),
    )
  }

  /** Whether a definition comes from a module that has been evaluated before. */
  isRemade(definition: Definition): boolean {
    return this.#remade.has(definition)
  }

  /** Whether a definition's context is to stay open for the next run in watch mode. */
  outlivesRun(definition: Definition): boolean {
    return Boolean(instructions()?.outlivesRun) && warmIn(this.#modules.kept.values())(definition)
  }

  /** Drops the file's modules. Returns why the worker must run no further file, if it must not. */
  endFile({ modules }: Survivors): string | undefined {
    const loading = [...this.#modules.current.values()].find(({ isLoading }) => isLoading)
    const leftRunning = this.#keepOnly(modules)
    const stuck = this.packages.endFile()
    this.#removeModuleSpies()
    // A test file seldom runs twice, and its code would add up. The running file's is still needed.
    if (this.#lastTestFile !== testFilePath()) forgetCode(new Set([this.#lastTestFile ?? '']))
    this.#lastTestFile = testFilePath()
    this.#definedInTestFile = []
    if (loading) return `${relativePath(loading.name.file)} is still loading as the file ends`
    return stuck ?? leftRunning ?? this.#checkHeap()
  }

  /** Drops a run's modules and the edited code. Returns why the worker must end, if it must. */
  endRun({ modules }: Survivors, { paths, urls }: Edits): string | undefined {
    const leftRunning = this.#keepOnly(modules)
    forgetCode(new Set(paths))
    this.#noteEdits(urls)
    return leftRunning
  }

  /** Warns of each `keepWarm` definition that will not stay warm, unless a mock or a stub is the cause. */
  noticeUnkept({ modules, survives }: Survivors): void {
    const warn = (definition: Definition, why: string, fix: string): void =>
      noticeOnce(definition.source, `${labelOf(definition)} has \`keepWarm\`, but ${why}.`, fix)
    for (const definition of this.#definedInTestFile.splice(0).filter((each) => !survives(each))) {
      const fix =
        'Define it at the top of a module that they import, or set `keepWarm: false` in `with`.'
      warn(definition, 'a test file or a setup file makes it, and those run anew each time', fix)
    }
    for (const module of this.#modules.current.values()) {
      const lost = module.definitions.find((each) => each.keepWarm && !survives(each))
      const needed = new Set(lost ? [module] : [])
      for (const each of needed) {
        const name = relativePath(each.name.file)
        const changer = [...each.changedBy].find(
          (other) =>
            !modules.has(other) &&
            (this.#mode === 'every-file' || runsForEachFile(other.name.file)),
        )
        if (lost && each.name.isPackage)
          warn(
            lost,
            `its module needs ${nameOfPackage(packageOf(each.name.file))}, which is reloaded for each file`,
            'Move what needs that package into a child context, or take the package out of `reloadPackages`.',
          )
        else if (lost && runsForEachFile(each.name.file))
          warn(
            lost,
            `its module imports the setup file ${name}, which runs anew each time`,
            'Move what both need into a module of its own.',
          )
        else if (lost && changer)
          warn(
            lost,
            `${relativePath(changer.name.file)} changes the container of ${name} as it loads, and is not kept`,
            'Import that module from the module of the definition, or make the change in `beforeAll`.',
          )
        for (const next of each.imports)
          if (!next.isOnlySetUp && !next.isPermanent) needed.add(next)
      }
    }
  }

  /** Names the likely cause when a test file or a setup file throws as it loads on a used worker. */
  explainFailedLoad(file: string, error: unknown): void {
    if (!this.#isUsedWorker || isFromVite(error) || error instanceof ContextError) return
    notice(
      `${relativePath(file)} failed to load on a worker that had run other files.`,
      "If it loads alone, the likely cause is a package that keeps a registry, which `reload` has filled twice. Name the package in the plugin's `reloadPackages`, or list such test files in its `isolate`.",
    )
  }

  /** Whether a new evaluation would import a mock, or another record than this one has imported. */
  #wouldDiffer(root: ModuleRecord): boolean {
    const reached = new Set([root])
    for (const module of reached) {
      if (hasMock(module.name) || this.#modules.current.get(module.name.id) !== module) return true
      if (!this.#modules.effects.isImported(module) && !module.isPermanent)
        for (const next of module.needs) reached.add(next)
    }
    return false
  }

  /** The records that have met no mock and no edit, and that import none which has. */
  #reusable(isEdited: (module: ModuleRecord) => boolean): Set<ModuleRecord> {
    const all = [...new Map([...this.#modules.current, ...this.#modules.kept]).values()]
    return selfContained(
      all.filter((each) => each.isPermanent || (each.canStay && !isEdited(each))),
    )
  }

  #keepOnly(staying: ReadonlySet<ModuleRecord>): string | undefined {
    const leftRunning = this.#resources.stopDropped(staying)
    const { current, kept } = this.#modules
    const dropped = [...current.values()].filter((module) => !staying.has(module))
    if (this.#mode === 'every-file') forgetRequiredBy(new Set(dropped.map(({ name }) => name.file)))
    for (const module of [...dropped, ...kept.values()])
      if (!staying.has(module)) this.#dropped.add(module.name.id)
    this.#modules.keepOnly(staying)
    return leftRunning
  }

  #noteDefinition(definition: Definition, module: ModuleRecord | undefined): void {
    module?.definitions.push(definition)
    this.#hasMetKeepWarm ||= Boolean(definition.keepWarm)
    const id = module?.name.id ?? ''
    const isRemade = module
      ? this.#dropped.has(id) || (this.#modules.kept.get(id) ?? module) !== module
      : this.#isUsedWorker && this.#mode === 'every-file'
    if (isRemade) this.#remade.add(definition)
    if (!module && definition.keepWarm) this.#definedInTestFile.push(definition)
  }

  #checkHeap(): string | undefined {
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
    this.#maxHeap ??= Math.min(used + MAX_GROWTH, limit / 2)
    return used > this.#maxHeap
      ? `its worker's heap had grown to ${Math.round(used / 2 ** 20)} MiB`
      : undefined
  }
}

function warmSurvivors(reusable: ReadonlySet<ModuleRecord>): Survivors {
  const modules = neededForWarm(reusable)
  return { modules, survives: warmIn(modules) }
}
