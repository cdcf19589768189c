import { vi } from 'vitest'
import { Check } from '../comparison/check.js'
import type { Definition } from '../core/definition/definition.js'
import type { Edits, EditsApplied, FileEnded } from '../internals/protocol.js'
import { reason, type Reason } from '../internals/reasons.js'
import { watchModuleSpies } from '../internals/worker/automock.js'
import { outermostFile } from '../internals/worker/call-site.js'
import { forgetTestName } from '../internals/worker/expect.js'
import { MockRegistry } from '../internals/worker/mock-registry.js'
import { aroundImports, onMock, type ModuleRequest } from '../internals/worker/module-runner.js'
import { takeShortcuts } from '../internals/worker/shortcuts.js'
import { instructions } from '../internals/worker/state.js'
import { relativePath } from '../support/source.js'
import type { Background } from './background.js'
import { FileSetup } from './file-setup.js'
import type { Journal } from './journal/journal.js'
import { patchLeftIn } from './journal/library-patches.js'
import { isStuck, takeOff } from './journal/stubs.js'
import type { ViCalls } from './journal/vi-calls.js'
import { NamedExports } from './modules/named-exports.js'
import { Reloader } from './modules/reloader.js'
import type { Closed, Contexts } from './parts.js'
import { Connections } from './resources/connections.js'
import type { Resources } from './resources/resources.js'

export { watchOpeners } from './resources/openers.js'
export { Reads } from './resources/reads.js'
export { allTables } from './tables/all-tables.js'

/** What every worker has, shared or not. */
interface Basics {
  readonly journal: Journal
  readonly viCalls: ViCalls
  readonly resources: Resources
  readonly background: Background
}

const stackOf = (error: unknown): string =>
  error instanceof Error ? (error.stack ?? error.message) : String(error)

/** Hands a used worker to the next file in the state that a new worker would have. */
export class Handover {
  readonly check = new Check()
  readonly reloader: Reloader
  readonly setup: FileSetup
  readonly #journal: Journal
  readonly #resources: Resources
  readonly #background: Background
  readonly #connections: Connections
  readonly #mocks = new MockRegistry()
  readonly #removeModuleSpies = watchModuleSpies()
  readonly #namedExports = new NamedExports()
  #retireReason: Reason | undefined
  #hasMocked = false

  constructor({ journal, viCalls, resources, background }: Basics) {
    this.#journal = journal
    this.#resources = resources
    this.#background = background
    this.reloader = new Reloader(journal, this.check, resources)
    this.setup = new FileSetup(journal, this.reloader)
    this.#connections = new Connections(journal.owners)
    viCalls.watchModules(() => this.#cannotRepeat('package-tests'))
    onMock(() => {
      this.#hasMocked = true
      if (journal.owners.loadingModule) this.#cannotRepeat('package-mocks')
    })
    const hasNoMocks = (): boolean => !this.#hasMocked
    takeShortcuts(hasNoMocks)
    aroundImports((request, proceed) => {
      if (request.isDynamic && !request.role) viCalls.watchSuite()
      return this.#import(request, proceed)
    }, hasNoMocks)
    // The harness's own patches stay.
    journal.collectChanges()
  }

  /** Whether the running file has mocked a module. */
  get hasMocked(): boolean {
    return this.#hasMocked
  }

  /** The end of a file. Whatever cannot be shown to be as good as new is dropped, or else ends the worker. */
  async endFile(contexts: Contexts): Promise<Omit<FileEnded, 'type'>> {
    const { check, reloader } = this
    const packages = reloader.candidates()

    // 1. See what the file has done.
    this.#journal.owners.phase = 'tests'
    this.#journal.collectChanges()
    const harm = this.#lastingHarm()
    vi.useRealTimers()
    this.#removeModuleSpies()
    check.findChanges()
    for (const [holder, way] of check.holdersOf(this.setup.objectsOfFile()))
      check.markChanged(holder, way)
    contexts.noteChanges()

    // 2. Close the contexts whose modules cannot stay, while their hooks still find the file's globals.
    const survivors = reloader.settle(contexts.definitions())
    const changes = reloader.changedPackages().map((loss) => ({ type: 'change', ...loss }))
    const closed = await contexts.closeDropped(survivors.obstacleTo)

    // 3. Drop every module that the other contexts do not need, and stop what those have left running.
    const leftRunning = reloader.endFile(survivors)
    const connections = this.#connections.endFile(() => [
      ...contexts.beans(),
      ...[...survivors.needed].flatMap((each) => (each.isPermanent ? [] : each.exportedValues)),
    ])

    // 4. Put back the spies, the globals and all else.
    this.#background.endFile(this.setup.endFile())
    const stuck = this.#putBack()
    return {
      retireReason: (this.#retireReason ??= harm ?? connections ?? stuck ?? leftRunning),
      events: [...changes, ...closed.events],
      failures: closed.errors.map(stackOf),
      packages,
    }
  }

  /** Between two runs in watch mode, only the contexts whose modules have not been edited stay. */
  async endRun(
    contexts: Contexts,
    edits: Edits,
  ): Promise<Omit<EditsApplied, 'type' | 'hasSpawned'>> {
    const edited = new Set(edits.paths)
    // Any kept module or context may have read what the setup files had stubbed.
    const dropsAll = edits.dropsAll ?? edits.paths.some((path) => this.setup.files.has(path))
    const survivors = this.reloader.settle(
      contexts.definitions(),
      ({ name }) => dropsAll || edited.has(name.id) || edited.has(name.file),
    )
    const closed: Closed = await contexts.closeDropped(survivors.obstacleTo)
    const leftRunning = this.reloader.endRun(survivors, edits)
    this.#journal.collectChanges()
    return {
      retireReason: (this.#retireReason ??= this.#putBack() ?? leftRunning),
      events: closed.events,
      failures: closed.errors.map(stackOf),
    }
  }

  /** Whether a definition's context is to stay open for the next run in watch mode. */
  outlivesRun(definition: Definition): boolean {
    const isKept = (): boolean => !this.reloader.survivorsOf([definition]).obstacleTo(definition)
    return Boolean(instructions()?.outlivesRun) && isKept()
  }

  #import(request: ModuleRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const { name, role, importer } = request
    if (request.isMocked) {
      this.reloader.modules.current.get(importer ?? '')?.tieToFile()
      return proceed()
    }
    const load = request.isBuiltin ? () => this.#namedExports.import(name.id, proceed) : proceed
    if (role) this.setup.beginBody(role)
    return this.reloader.import(request, load)
  }

  /** A module has done something as it loaded that only running it again can repeat. */
  #cannotRepeat(kind: 'package-tests' | 'package-mocks'): void {
    const module = this.#journal.owners.loadingModule
    if (module && !module.name.isPackage) module.tieToFile()
    else this.#retireReason ??= reason(kind, relativePath(outermostFile()))
  }

  /** What the file has done that putting back would not mend. */
  #lastingHarm(): Reason | undefined {
    const journal = this.#journal
    if (this.#resources.takeFixedServers()) return reason('fixed-server')
    const { lateChaiMember } = this.setup
    if (lateChaiMember) return reason('chai-plugin', lateChaiMember)
    const patched = patchLeftIn(journal)
    return patched === undefined ? undefined : reason('left-patch', patched)
  }

  #putBack(): Reason | undefined {
    const journal = this.#journal
    const stubs = journal.stubs.where(({ owner }) => owner.kind !== 'context')
    vi.useRealTimers().restoreAllMocks().clearAllMocks().unstubAllGlobals().unstubAllEnvs()
    // `restoreAllMocks` does not check its work, and on some proxies it has no effect.
    takeOff(stubs)
    // A spy brings back what it had replaced, which may have been the file's own.
    if (stubs.length > 0) journal.baseline.collect()
    const spy = stubs.find((stub) => stub.target && isStuck(stub))
    this.#mocks.endFile()
    forgetTestName()
    this.#hasMocked = false
    journal.endFile()
    const [place] = journal.baseline.putBack()
    this.#namedExports.endFile()
    this.reloader.modules.effects.endFile()
    if (spy) return reason('stuck-spy', String(spy.key))
    return place === undefined ? undefined : reason('stuck-change', place)
  }
}
