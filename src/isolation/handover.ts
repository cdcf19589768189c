import { vi } from 'vitest'
import type { RunningContext } from '../core/state/running-context.js'
import { store } from '../core/state/store.js'
import { MOCKS_MODULES, type Reload } from '../internals/protocol.js'
import { forgetTestName } from '../internals/worker/expect.js'
import { MockRegistry } from '../internals/worker/mock-registry.js'
import {
  aroundImports,
  onBodyEnd,
  onMock,
  type ModuleRequest,
} from '../internals/worker/module-runner.js'
import { takeShortcuts } from '../internals/worker/shortcuts.js'
import { usesModuleRunner } from '../internals/worker/state.js'
import type { FileRole } from '../internals/worker/test-runner.js'
import { relativePath } from '../support/source.js'
import { isObject } from '../support/values.js'
import { Connections } from './connections.js'
import { directChanges } from './entry.js'
import { FileSetup } from './file-setup.js'
import { ambient, type Journal } from './journal.js'
import { patchLeftIn, unpatchedPackages } from './library-patches.js'
import { Modules } from './modules.js'
import { NamedExports } from './named-exports.js'
import { FILE, SETUP, type ContextOwner } from './owners.js'
import { nameOfPackage, packageOf } from './packages.js'
import { Reloader, type Survivors } from './reloader.js'
import { watchRequire } from './require.js'
import type { Resources } from './resources.js'
import { Spies } from './spies.js'
import type { Change } from './tables/baseline.js'
import { callSite, type ViCalls } from './vi-calls.js'

export { Reads } from './reads.js'
export { allTables } from './tables/all-tables.js'

/** Whether a change sets a variable or a property to something that cannot be another context's object. */
const isPrimitive = ({ value }: Change): boolean =>
  !isObject(isObject(value) && 'value' in value ? value.value : value)

/** Hands a used worker to the next file in the state that a new worker would have. */
export class Handover {
  readonly reloader: Reloader | undefined
  readonly setup: FileSetup
  readonly #journal: Journal
  readonly #resources: Resources
  readonly #modules: Modules
  readonly #connections: Connections
  readonly #spies = new Spies()
  readonly #mocks = new MockRegistry()
  readonly #namedExports = new NamedExports()
  /** The open contexts, whose changes are part of the baseline. */
  readonly #contexts = new Set<ContextOwner>()
  #retireReason: string | undefined
  #hasMocked = false

  constructor(journal: Journal, calls: ViCalls, resources: Resources, reload: Reload | undefined) {
    this.#journal = journal
    this.#resources = resources
    this.#modules = new Modules(journal)
    this.setup = new FileSetup(journal, this.#modules)
    this.reloader = reload && new Reloader(reload, this.#modules, resources, journal.owners)
    this.#connections = new Connections(journal.owners)
    journal.isPutBack = true
    // A context that has closed with its modules must leave none of their objects to the next file.
    journal.releasesContexts = reload !== undefined
    journal.owners.phase = 'between-files'
    resources.watchAddresses()
    calls.watchModules((reason) => this.#cannotRepeat(reason), this.#spies)
    onMock(() => {
      this.#hasMocked = true
      if (!reload || journal.owners.loadingModule)
        this.#cannotRepeat(() => `${callSite()} ${MOCKS_MODULES}`)
    })
    const hasNoMocks = (): boolean => !this.#hasMocked
    onBodyEnd((id) => this.#modules.endBody(id))
    if (reload) takeShortcuts(hasNoMocks)
    aroundImports((request, proceed) => {
      if (request.isDynamic && !request.role) calls.watchSuite()
      const { isBuiltin, isMocked, name } = request
      const isReal = isBuiltin && !isMocked
      return this.#import(
        request,
        isReal ? () => this.#namedExports.import(name.id, proceed) : proceed,
      )
    }, hasNoMocks)
    watchRequire(journal, this.#modules.effects, (path) => this.reloader?.loadsAgain(path) ?? false)
    // The harness's own patches stay.
    journal.collectChanges()
  }

  /** Whether the running file has mocked a module. */
  get hasMocked(): boolean {
    return this.#hasMocked
  }

  /** The modules that the test file has imported, and that stub a global or set a variable. */
  get stubbingModules(): string[] {
    const files = this.#journal.lines.flatMap(({ entry, owner, phase }) =>
      entry.isStub && owner.kind === 'module' && phase !== 'setup' ? owner.name.file : [],
    )
    return [...new Set(files.map((file) => relativePath(file)))].sort()
  }

  /** With `reload`, what could serve the file after the running one. */
  survivors(): Survivors | undefined {
    this.reloader?.packages.expire(unpatchedPackages(this.#journal))
    return this.reloader?.survivors(this.#hasMocked)
  }

  /** A context's beans outlive the file, and so must what the module of its definition has set up. */
  adopt(context: RunningContext): void {
    const owner = this.#journal.owners.of(context)
    if (this.#contexts.has(owner)) return
    this.#contexts.add(owner)
    // Its start may assign a value that another context has set, which no comparison would see.
    this.#journal.keepFor(owner, this.#journal.baseline.held.filter(isPrimitive))
    const home = this.#modules.homeOf(context.definition)
    this.#journal.keepFor(owner, directChanges(home?.allEntries() ?? []))
  }

  /** Without Vite's module runner nobody can tell which module has made a change, or repeat it. */
  async loadUnseen(role: FileRole, path: string, proceed: () => unknown): Promise<unknown> {
    if (usesModuleRunner()) return proceed()
    try {
      return await this.#loadFile(role, proceed)
    } finally {
      this.#journal.collectChanges()
      const lines = this.#journal.lines.filter(({ owner }) => owner === SETUP || owner === FILE)
      const [change] = lines.flatMap(({ entry }) => entry.changes)
      if (change)
        this.#retireReason ??= `${relativePath(path)} changes ${change.table.nameOf(change.key)} as it loads, which only Vite's module runner could repeat`
    }
  }

  /** Puts everything back. Returns why the worker must run no further file, if it must not. */
  endFile(): string | undefined {
    const journal = this.#journal
    this.setup.liftBridge()
    journal.owners.phase = 'tests'
    journal.collectChanges()
    this.#retireReason ??= this.#lastingHarm()
    this.setup.endFile()
    const restoresNothing = this.#spies.isEmpty && !vi.isFakeTimers()
    vi.useRealTimers().restoreAllMocks().clearAllMocks().unstubAllGlobals().unstubAllEnvs()
    const spy = this.#spies.removeLeft()
    if (spy) this.#retireReason ??= `it spies on ${String(spy)} in a way that cannot be undone`
    this.#mocks.endFile()
    forgetTestName()
    this.#hasMocked = false
    this.#retireReason ??= this.#connections.endFile(() => this.#staying())
    return this.#putBack(restoresNothing)
  }

  /** Forgets what must not reach the next run in watch mode, whose setup files may have been edited. */
  endRun(): string | undefined {
    this.setup.liftBridge()
    this.#journal.collectChanges()
    this.#modules.endRun()
    this.setup.endRun()
    return this.#putBack(true)
  }

  /** Whether one of the project's modules could serve a later file. */
  get #mayStay(): boolean {
    return this.reloader?.keepsModules ?? true
  }

  #import(request: ModuleRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const { role, name, isMocked } = request
    const isUnderStubs =
      this.reloader?.beforeImport(request, () => this.#hasOwnStubs(request)) ?? false
    const mayStay = this.#mayStay
    const load = (): Promise<unknown> => {
      const loading = this.#modules.import(request, proceed, { isUnderStubs, mayStay })
      return this.reloader?.follow(request, loading) ?? loading
    }
    if (!role || isMocked) return load()
    return this.#loadFile(role, load).catch((error: unknown) => {
      this.reloader?.explainFailedLoad(name.file, error)
      throw error
    })
  }

  /** Wraps the body of a setup file or of the test file. */
  async #loadFile(role: FileRole, proceed: () => unknown): Promise<unknown> {
    const journal = this.#journal
    this.setup.liftBridge()
    if (role === 'test' && journal.owners.phase === 'setup') this.setup.endSetup(this.#mayStay)
    else journal.collectChanges(undefined, journal.baseline.restless)
    journal.owners.phase = role === 'test' ? 'load' : 'setup'
    try {
      return await proceed()
    } finally {
      if (role === 'setup') this.setup.endSetupFile()
    }
  }

  #putBack(isCompared: boolean): string | undefined {
    const journal = this.#journal
    for (const owner of this.#contexts) {
      if (owner.context.state !== 'closed') continue
      journal.release(owner)
      this.#contexts.delete(owner)
    }
    const [stuck] = journal.baseline.putBack(isCompared)
    if (stuck) this.#retireReason ??= `it changes ${stuck} in a way that cannot be undone`
    this.#namedExports.endFile()
    journal.endFile()
    journal.owners.phase = 'between-files'
    this.#modules.endFile()
    this.setup.bridge()
    return this.#retireReason
  }

  /** The beans and the exports that the next file could use. */
  #staying(): unknown[] {
    const contexts = [...this.#contexts].filter(({ context }) => context.isFit)
    const beans = contexts.flatMap(({ context }) => [...store.beansOf(context)])
    const modules = [...this.#modules.current.values()].filter(({ isPermanent }) => !isPermanent)
    return [...beans.map(({ value }) => value), ...modules.flatMap((each) => each.exportedValues)]
  }

  /** Something was done that only running its module again can repeat. */
  #cannotRepeat(reason: () => string): void {
    const module = this.#journal.owners.loadingModule
    if (this.reloader && module && !module.name.isPackage) module.tieToFile()
    else this.#retireReason ??= reason()
  }

  /** The changes of the test file's own code that were still there at the last comparison. */
  #leftByFile(): Change[] {
    const journal = this.#journal
    return journal.directChangesOf(FILE).filter((each) => !journal.baseline.isUntouched(each))
  }

  /** Whether the test file's own code has changed a global, a variable or the clock. */
  #hasOwnStubs({ isDynamic }: ModuleRequest): boolean {
    // None of its code runs before a static import.
    if (isDynamic) this.#journal.collectChanges()
    return (
      ambient(this.#leftByFile()).length > 0 ||
      this.#journal.fileStubs.length > 0 ||
      this.setup.isTimeChanged
    )
  }

  /** What the file has done that putting back would not mend. */
  #lastingHarm(): string | undefined {
    if (this.#resources.takeFixedServers()) return 'it leaves a server listening at a fixed address'
    const patched = patchLeftIn(this.#leftByFile())
    if (patched) return `it leaves a library's patch on ${patched}`
    // With `reload`, the package has been dropped instead.
    const [file] = this.reloader ? [] : unpatchedPackages(this.#journal)
    return (
      file && `it takes back a patch that ${nameOfPackage(packageOf(file))} has made as it loaded`
    )
  }
}
