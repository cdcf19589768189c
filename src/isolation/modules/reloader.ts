import { getHeapStatistics } from 'node:v8'
import type { Check, Loss } from '../../comparison/check.js'
import { onDefinition, type Definition } from '../../core/definition/definition.js'
import type { Edits } from '../../internals/protocol.js'
import { reason, type Reason } from '../../internals/reasons.js'
import { bypassCaches, forgetCode, onBodyEnd } from '../../internals/worker/module-runner.js'
import type { ModuleRequest } from '../../internals/worker/module-runner.js'
import { instructions, testFilePath, workerConfig } from '../../internals/worker/state.js'
import { getOrCreate } from '../../support/collections.js'
import { relativePath, slashed } from '../../support/source.js'
import type { Journal } from '../journal/journal.js'
import { unpatchedPackages } from '../journal/library-patches.js'
import { withNeeds, type ModuleRecord } from '../journal/module-record.js'
import { packageOf, packagesBehind } from '../packages/manifests.js'
import { forgetRequiredBy, isRequiredBy } from '../packages/node-modules.js'
import type { Resources } from '../resources/resources.js'
import { ContainerChanges } from './containers.js'
import { MetadataChanges } from './metadata.js'
import { ModuleState } from './module-state.js'
import { Modules } from './modules.js'
import { PackageReloader } from './package-reloader.js'
import { PackageVariables } from './package-variables.js'
import { watchRequire } from './require.js'
import { Reuse } from './reuse.js'
import { lossOf, needsOf, survivorsOf, type Survivors } from './survivors.js'

/** How much a worker's heap may grow after its first file, and at most to half of what Node allows. */
const MAX_GROWTH = 2 ** 30

/** Gives each file new copies of the project's modules, apart from the unchanged ones that contexts need. */
export class Reloader {
  readonly modules: Modules
  readonly packages: PackageReloader
  readonly reuse: Reuse
  readonly #journal: Journal
  readonly #check: Check
  readonly #resources: Resources
  readonly #state: ModuleState
  readonly #containers: ContainerChanges
  readonly #metadata: MetadataChanges
  readonly #packageVariables = instructions()?.inspects ? new PackageVariables() : undefined
  readonly #noteEdits = bypassCaches()
  /** By source line, the evaluation or the file that first made a definition there. */
  readonly #firstMakers = new Map<string, WeakRef<object>>()
  /** Stands for the running file. */
  #file = {}
  readonly #remade = new WeakSet<Definition>()
  #lastTestFile: string | undefined
  /** Undefined until a file has ended. */
  #maxHeap: number | undefined

  constructor(journal: Journal, check: Check, resources: Resources) {
    const modules = (this.modules = new Modules(journal))
    const { inspects, reloadPackages = inspects ? [] : undefined } = instructions() ?? {}
    this.#journal = journal
    this.#check = check
    this.#resources = resources
    this.packages = new PackageReloader(modules, reloadPackages, workerConfig().root)
    this.reuse = new Reuse(journal, modules, this.packages)
    this.#state = new ModuleState(check, journal.owners)
    this.#containers = new ContainerChanges(check, journal.owners)
    this.#metadata = new MetadataChanges(check, journal)
    resources.watchModules((file) => modules.running(file))
    watchRequire(journal, modules, check, (path) => this.#loadsAgain(path))
    onDefinition((definition) => this.#noteDefinition(definition))
    onBodyEnd((body) => {
      const { loadingModule } = journal.owners
      const module = loadingModule?.name.id === body.id ? loadingModule : undefined
      if (module) modules.attribution.endBody(module)
      this.#state.endBody(module, body)
    })
  }

  /** Wraps each import that no mock answers. */
  import(request: ModuleRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const isKeepable = this.reuse.beforeImport(request)
    return this.modules.import(request, proceed, isKeepable, (module, load) => {
      this.reuse.beforeLoad(module)
      const loading = this.#state.aroundLoad(module, request, load)
      if (!module.name.isPackage || request.isBuiltin) return loading
      return loading.then((exports) => {
        this.#containers.lookIn(module, Object(exports) as object)
        this.#metadata.watch()
        this.#packageVariables?.add(module.name.file, exports)
        return exports
      })
    })
  }

  /** Only for `verify`: the packages that `reloadPackages` could name, in the order in which to try them. */
  candidates(): string[] | undefined {
    return this.#packageVariables && this.packages.reloadable(this.#packageVariables.changed())
  }

  needsOf(definition: Definition): Set<ModuleRecord> | undefined {
    return needsOf(definition, this.modules.all, this.#check)
  }

  /** One of these modules that has changed, or else a changed package that one of them may use. */
  changedAmong(needs: ReadonlySet<ModuleRecord> | undefined): ModuleRecord | undefined {
    const packages = [...(needs ?? [])].filter(({ name }) => name.isPackage)
    const mayUse = ({ name }: ModuleRecord): boolean =>
      name.isPackage &&
      (!needs || packages.some((each) => packagesBehind(each.name.file).has(packageOf(name.file))))
    return this.modules.all.find(
      (module) => this.#check.changeOf(module) && (needs?.has(module) || mayUse(module)),
    )
  }

  /** Whether a definition comes from a module that has been evaluated before. */
  isRemade(definition: Definition): boolean {
    return this.#remade.has(definition)
  }

  /** Lets the state of the module with this namespace pass from file to file. */
  share(namespace: object): void {
    const module = this.modules.all.find(({ evaluation }) => evaluation?.exports === namespace)
    if (!module) return
    this.#check.exempt(module)
    module.changedBy.clear()
  }

  /** What could stay for these definitions, as far as the check has looked. It changes nothing. */
  survivorsOf(
    definitions: readonly Definition[],
    isEdited?: (module: ModuleRecord) => boolean,
  ): Survivors {
    return survivorsOf(definitions, this.modules.all, this.#check, isEdited)
  }

  /**
   * Settles what stays. A module that goes takes with it the modules and packages that it has changed, and those
   * may be needed by a context, whose modules then go too.
   */
  settle(
    definitions: readonly Definition[],
    isEdited?: (module: ModuleRecord) => boolean,
  ): Survivors {
    const check = this.#check
    const makers = this.modules.all.filter((each) =>
      each.definitions.some((made) => definitions.includes(made)),
    )
    this.reuse.learn(withNeeds(makers))
    this.packages.expire(unpatchedPackages(this.#journal))
    for (;;) {
      const permanent = this.modules.all.filter(({ isPermanent }) => isPermanent)
      const changed = permanent.filter((module) => check.changeOf(module))
      if (changed.length > 0) this.packages.expire(changed.map(({ name }) => name.file))
      const survivors = this.survivorsOf(definitions, isEdited)
      const { needed } = survivors
      const orphans = [...needed, ...permanent].filter(
        (module) =>
          !check.changeOf(module) &&
          !check.isExempt(module) &&
          [...module.changedBy].some((each) => !needed.has(each)),
      )
      if (orphans.length === 0) return survivors
      for (const module of orphans)
        check.markChanged(module, { path: module.firstWrite, isOwn: true })
    }
  }

  /** The packages that have changed, each with the time that it took to load. */
  changedPackages(): (Loss & { ms: number })[] {
    return this.modules.all.flatMap((module) => {
      const loss = module.name.isPackage && lossOf(module, this.#check)
      return loss ? { ...loss, ms: module.loadMs } : []
    })
  }

  /** Drops the file's modules. Returns why the worker must run no further file, if it must not. */
  endFile(survivors: Survivors): Reason | undefined {
    const loading = this.modules.all.find(({ isLoading }) => isLoading)
    const leftRunning = this.#keepOnly(survivors)
    // A test file seldom runs twice, and its code would add up. The running file's is still needed.
    if (this.#lastTestFile !== testFilePath()) forgetCode(new Set([this.#lastTestFile ?? '']))
    this.#lastTestFile = testFilePath()
    if (loading) return reason('still-loading', relativePath(loading.name.file))
    return leftRunning ?? this.#checkHeap()
  }

  /** Drops a run's modules and the edited code. Returns why the worker must end, if it must. */
  endRun(survivors: Survivors, { paths, urls }: Edits): Reason | undefined {
    const leftRunning = this.#keepOnly(survivors)
    forgetCode(new Set(paths))
    this.#noteEdits(urls)
    this.modules.attribution.endRun()
    return leftRunning
  }

  #keepOnly({ needed }: Survivors): Reason | undefined {
    const { all } = this.modules
    const staying = new Set(all.filter((module) => module.isPermanent || needed.has(module)))
    const dropped = all.filter((module) => !staying.has(module))
    const leftRunning = this.#resources.stopDropped(staying)
    const keptFiles = new Set([...staying].map(({ name }) => name.file))
    forgetRequiredBy(
      new Set(dropped.map(({ name }) => name.file).filter((file) => !keptFiles.has(file))),
    )
    this.modules.keepOnly(staying)
    this.#check.forget(dropped)
    this.reuse.endFile(needed)
    this.#state.endFile()
    this.#file = {}
    return this.packages.endFile() ?? leftRunning
  }

  /** Whether Node will evaluate a file that is being required again for a later test file. */
  #loadsAgain(path: string): boolean {
    const isOfProject = (file: string): boolean => this.modules.running(file) !== undefined
    return this.packages.isNamed(slashed(path)) || isRequiredBy(path, isOfProject)
  }

  #noteDefinition(definition: Definition): void {
    const module = this.#journal.owners.loadingModule
    module?.definitions.push(definition)
    const { source } = definition
    const first = getOrCreate(this.#firstMakers, source, () => new WeakRef(module ?? this.#file))
    if (first.deref() !== (module ?? this.#file)) this.#remade.add(definition)
  }

  #checkHeap(): Reason | undefined {
    const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
    this.#maxHeap ??= Math.min(used + MAX_GROWTH, limit / 2)
    return used > this.#maxHeap ? reason('heap', Math.round(used / 2 ** 20)) : undefined
  }
}
