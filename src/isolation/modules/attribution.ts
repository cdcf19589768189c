import type { ModuleRequest } from '../../internals/worker/module-runner.js'
import { collectingSuite } from '../../internals/worker/state.js'
import type { Journal } from '../journal/journal.js'
import type { ModuleRecord } from '../journal/module-record.js'
import { withLateImports } from '../packages/node-modules.js'

/** The changes of these modules are done again for later files, so each must get its own and no others. */
const mayStay = (module: ModuleRecord): boolean => module.isKeepable || module.isPermanent

/**
 * Compares the journal's tables around imports, so that each change goes to the module that made it. A comparison
 * takes longer than most modules do, so it is left out where the answer is known, or where nobody would ask.
 */
export class Attribution {
  readonly #journal: Journal
  /** The ids of the modules that changed nothing when they last ran. */
  readonly #harmless = new Set<string>()
  /** The modules that have run since the last comparison, and that are not known to be harmless. */
  #uncompared: ModuleRecord[] = []
  /** The modules that are loading for the file or for an `import()`. Each may go on beside the others. */
  readonly #outermostLoads = new Set<ModuleRecord>()

  constructor(journal: Journal) {
    this.#journal = journal
  }

  /** Gives the importer's side all that has changed so far, where a change could go to the wrong owner. */
  beforeImport(
    module: ModuleRecord,
    { isDynamic }: ModuleRequest,
    standing: 'new' | 'kept' | 'imported',
  ): void {
    const loader = this.#journal.owners.loadingModule
    // Static imports come before a module's body, so none of the importer's code runs between them.
    const followsCode = isDynamic || !(loader ?? collectingSuite())
    if (followsCode) return void ((loader || standing !== 'imported') && this.#compare(loader))
    if (standing !== 'new' || !mayStay(module)) return
    if (module.isPermanent || !loader?.isKeepable) this.#compare(loader)
    else if (!collectingSuite()) this.#compareForTest()
  }

  /** Gives a helper its changes now, since they decide whether a kept module may answer the next import. */
  catchUp(): void {
    if (this.#uncompared.length > 0) this.#compare(this.#journal.owners.loadingModule)
  }

  /** Runs a module's body as that module. Call `end` once its exports have settled. */
  beginLoad(
    module: ModuleRecord,
    { isDynamic }: ModuleRequest,
    body: () => Promise<unknown>,
    keepsModules: boolean,
  ): { exports: Promise<unknown>; end(): void } {
    const { owners } = this.#journal
    const loader = owners.loadingModule
    if (isDynamic || !loader) this.#outermostLoads.add(module)
    const end = (): void => {
      this.#outermostLoads.delete(module)
      owners.endLoad(module)
      if (!this.#harmless.has(module.name.id)) this.#uncompared.push(module)
      const isDue = this.#uncompared.length > 0
      // Among a file's own modules it matters little which has made a change, so the outermost gets all.
      const compares = mayStay(module)
        ? isDue || module.isPermanent || !loader?.isKeepable
        : isDue && !loader?.isLoading
      if (compares) this.#compare(module)
    }
    // The file waits for its static imports, and with no kept module there is no older code to run meanwhile.
    const isCollecting = collectingSuite() !== undefined
    const isAlone = isCollecting && !isDynamic && !keepsModules && !module.isPermanent
    const load = isCollecting && module.name.isPackage ? () => withLateImports(body) : body
    return { exports: owners.load(module, load, isAlone), end }
  }

  /** A module's body has ended. Its import settles some steps later, when another's body may have run too. */
  endBody(module: ModuleRecord): void {
    if (this.#outermostLoads.size < 2 || !mayStay(module)) return
    const hasChanged = this.#journal.collectChanges(module).length > 0
    // The test, or a module that waits at an `await`, may have made the change.
    if (hasChanged && !collectingSuite()) module.tieToFile()
  }

  /** In watch mode, a module may be edited to do what it did not. */
  endRun(): void {
    this.#harmless.clear()
  }

  #compare(module: ModuleRecord | undefined): void {
    const hasFound = this.#journal.collectChanges(module).length > 0
    const compared = this.#uncompared.splice(0)
    // A module that was harmless has done something this time, and nobody knows which.
    if (hasFound && compared.length === 0 && module?.isKeepable) this.#harmless.clear()
    for (const { name, entries } of hasFound ? [] : compared)
      if (entries.length === 0) this.#harmless.add(name.id)
  }

  /** A test may go on while Vite fetches a module for it. What the test has done must not count as the module's. */
  #compareForTest(): void {
    const journal = this.#journal
    // Beside another `import()`, a change may be that of a module which is at an `await`.
    const tables = this.#outermostLoads.size > 1 ? journal.baseline.rendered : undefined
    journal.collectChanges(null, tables)
  }
}
