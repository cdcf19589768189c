import { AsyncLocalStorage } from 'node:async_hooks'
import { definitionBehind, type Definition } from '../definition/definition.js'
import { relativePath } from '../support/source.js'
import type { Change, Ledger } from '../surroundings/ledger.js'
import { variables } from '../surroundings/runtime.js'
import type { ModuleRequest } from '../worker/module-runner.js'
import { collectingSuite } from '../worker/worker.js'
import { changesIn, Load, type Effect } from './load.js'
import { packageOf } from './packages.js'
import { ownStubs } from './stubs.js'

/**
 * A shared module runs once in a worker, where Vitest would run it for each file. This notes what
 * each does as it loads, and does that again when a later file imports it.
 */
export class Loads {
  readonly #ledger: Ledger
  /** Is told of every change that is found here, and whether a shared module made it. */
  readonly #found: (changes: readonly Change[], isShared: boolean) => void
  readonly #byId = new Map<string, Load>()
  /** Those of the project's modules, each after all that it imports. */
  readonly #exports = new Map<Load, unknown>()
  readonly #ofPackages: [Load, Effect][] = []
  readonly #running = new AsyncLocalStorage<Load>()
  #open = 0
  /** What the running file has had. */
  readonly #had = new Set<Load | Effect>()
  readonly #stubbing = new Set<string>()
  /** Dropped modules that changed nothing as they loaded. A look after each would double a reload's time. */
  readonly #quiet = new Set<string>()
  #isReplaying = false

  constructor(ledger: Ledger, found: (changes: readonly Change[], isShared: boolean) => void) {
    this.#ledger = ledger
    this.#found = found
  }

  /** The shared module whose body the caller runs in. */
  get current(): Load | undefined {
    const load = this.#open > 0 ? this.#running.getStore() : undefined
    return load?.isOpen ? load : undefined
  }

  get isReplaying(): boolean {
    return this.#isReplaying
  }

  /** The running file's modules that stub a global or set a variable. */
  get stubbing(): string[] {
    return [...this.#stubbing].sort()
  }

  /** From here on, only what is imported next counts as stubbing. */
  forgetStubbing(): void {
    this.#stubbing.clear()
  }

  endFile(): void {
    this.#had.clear()
    this.#stubbing.clear()
  }

  /** A package whose patch the running file has taken back. It would not know of the patch being redone. */
  unpatchedPackage(): string | undefined {
    const isGone = (change: Change): boolean =>
      typeof (change.before as PropertyDescriptor | undefined)?.value === 'function' &&
      this.#ledger.isTakenBack(change)
    const [load] =
      this.#ofPackages.find(
        ([, effect]) => this.#had.has(effect) && changesIn([effect]).some(isGone),
      ) ?? []
    return load && packageOf(load.file).replace(/^.*\/node_modules\//, '')
  }

  /** The latest load of a module. */
  of(id: string): Load | undefined {
    return this.#byId.get(id)
  }

  /** Of the project's modules, all but these have been dropped. */
  keepOnly(loads: readonly Load[]): void {
    const kept = new Set(loads)
    for (const [id, load] of this.#byId) {
      if (load.isPackage || kept.has(load)) continue
      this.#byId.delete(id)
      if (!load.hasEffects) this.#quiet.add(id)
    }
    for (const load of kept) this.#byId.set(load.id, load)
    for (const load of this.#exports.keys()) if (!kept.has(load)) this.#exports.delete(load)
  }

  /** Some code has been edited, and may now do what it did not. */
  endRun(): void {
    this.#quiet.clear()
  }

  /** The module that a definition comes from: the first to export it, or else the one that made it. */
  homeOf(definition: Definition): Load | undefined {
    const isIt = (value: unknown): boolean => definitionBehind(value) === definition
    const path = definition.source.replace(/:\d+$/, '')
    const loads = [...this.#exports.keys()]
    return (
      loads.find((load) => valuesOf(this.#exports.get(load)).some(isIt)) ??
      loads.find(({ file }) => relativePath(file) === path)
    )
  }

  /** Takes a look, and gives what has changed to the module that is running. */
  look(load = this.current): void {
    const changes = this.#ledger.collect()
    // While Node loads a package for one test, that test may go on changing the page.
    const isOwn = ({ table }: Change): boolean =>
      Boolean(load && (!load.isPackage || table.isAmbient || collectingSuite()))
    const own = changes.filter(isOwn)
    if (load && own.length > 0) {
      this.record(load, { again: own, isStub: own.some(({ table }) => table === variables) })
    }
    this.#found(own, true)
    this.#found(
      changes.filter((change) => !isOwn(change)),
      false,
    )
  }

  /** Runs a call whose changes are made again by calling it, so that no look may record them. */
  apart(call: () => unknown): unknown {
    this.look()
    const end = this.current || this.#isReplaying ? ownStubs.beginForOthers() : undefined
    try {
      return call()
    } finally {
      end?.()
      this.#found(this.#ledger.collect(), true)
    }
  }

  record(load: Load, effect: Effect): void {
    load.add(effect)
    this.#note(load, effect)
    if (load.isPackage) this.#ofPackages.push([load, effect])
  }

  /** Wraps each import of a shared module. */
  async import(request: ModuleRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const { id, file, isPackage, isEvaluated, isDynamic } = request
    const importer = this.current
    const known = isEvaluated ? this.#byId.get(id) : undefined
    // Static imports come before a module's body, so while a file loads nothing runs between them.
    const mayFollowCode = isDynamic || !collectingSuite()
    if (mayFollowCode && (importer || !isEvaluated || (known && !this.#had.has(known)))) this.look()
    if (isEvaluated) {
      if (known) importer?.add(known)
      if (known && !known.isOpen) this.#replay(known)
      return proceed()
    }

    const load = new Load(id, file, isPackage)
    this.#byId.set(id, load)
    importer?.add(load)
    this.#replay(load)
    this.#open++
    try {
      const exports = await this.#running.run(load, proceed)
      if (!isPackage) this.#exports.set(load, exports)
      return exports
    } finally {
      if (!this.#quiet.has(id)) this.look(load)
      load.close()
      // An enabled storage slows every promise down.
      if (--this.#open === 0) this.#running.disable()
    }
  }

  #replay(load: Load): void {
    if (this.#had.has(load)) return
    this.#had.add(load)
    if (load.isPackage) {
      for (const [loader, effect] of this.#ofPackages) {
        if (!this.#had.has(effect) && loader.mayShare(effect, load)) this.#redo(loader, effect)
      }
      return
    }
    for (const step of load.steps) {
      if (step instanceof Load) this.#replay(step)
      else this.#redo(load, step)
    }
  }

  /** Does an effect again, with nothing recorded anew. */
  redo({ again }: Effect): void {
    if (typeof again !== 'function') return this.#ledger.apply(again)
    this.#isReplaying = true
    try {
      again()
    } finally {
      this.#isReplaying = false
    }
  }

  #redo(load: Load, effect: Effect): void {
    this.#note(load, effect)
    this.redo(effect)
    if (typeof effect.again !== 'function') this.#found(effect.again, true)
  }

  #note(load: Load, effect: Effect): void {
    this.#had.add(effect)
    if (effect.isStub) this.#stubbing.add(relativePath(load.file))
  }
}

export function valuesOf(exports: unknown): unknown[] {
  try {
    return Object.values(exports as object)
  } catch {
    // In a circle of imports, an export may not exist yet.
    return []
  }
}
