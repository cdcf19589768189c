import Module from 'node:module'
import { vi } from 'vitest'
import type { RunningContext } from '../state/running-context.js'
import { relativePath } from '../support/source.js'
import { libraryWrapperIn } from '../surroundings/builtins.js'
import { libraryPatchIn } from '../surroundings/globals.js'
import type { Change, Ledger } from '../surroundings/ledger.js'
import { variables } from '../surroundings/runtime.js'
import { watchSurroundings } from '../surroundings/surroundings.js'
import { aroundImports } from '../worker/module-runner.js'
import { aroundFileImports } from '../worker/test-runner.js'
import { changesIn, type Effect } from './load.js'
import { Loads } from './loads.js'
import { recordCalls, type Witness } from './recorded-calls.js'
import { watchServers } from './servers.js'
import { ownStubs } from './stubs.js'

const ambient = (changes: readonly Change[]): Change[] =>
  changes.filter(({ table }) => table.isAmbient)

const mockedTime = (): number | undefined => vi.getMockedSystemTime()?.getTime()

/** A fake clock is of no use once its file has ended. */
const isFakeClock = ({ value }: Change): boolean =>
  'clock' in Object(Reflect.get(Object(value) as object, 'value'))

/**
 * Has each file find its worker as a new one would be. What a file changes is put back after it, and
 * what its shared modules and its contexts have set up is done again.
 */
export class CleanSlate implements Witness {
  readonly loads: Loads
  readonly isBlind: boolean
  readonly #ledger: Ledger
  readonly #reloads: boolean
  #hasMocked = false
  /** The mocked time as the setup files have left it. */
  #setupTime: number | undefined
  #phase: 'between' | 'setup' | 'load' | 'tests' = 'between'
  #spoilt: string | undefined

  /** What the running file's own code has changed since its setup files. */
  #own: Change[] = []
  /** What its setup files have changed themselves, and what those of the first file did. */
  #bySetup: Change[] = []
  #byFirstSetup: Change[] | undefined
  #setupVariables = new Map<unknown, unknown>()
  /** What its setup files and shared modules have changed, and what those of the last file did. */
  #loaded: Change[] = []
  #lastLoaded: Change[] = []
  #uncover = (): void => {}

  readonly #byContext = new WeakMap<RunningContext, Effect[]>()
  readonly #keptFor = new Map<RunningContext, (() => void)[]>()
  readonly #entered = new Set<RunningContext>()
  /** Who is doing what must outlast the file: a context, or else the worker. */
  readonly #working: { readonly context: RunningContext | undefined }[] = []
  readonly #leavesServer = watchServers(() => !this.loads.current && this.#working.length === 0)

  private constructor(ledger: Ledger, reloads: boolean) {
    this.#reloads = reloads
    this.#ledger = ledger
    this.loads = new Loads(ledger, (changes, isShared) => this.#found(changes, isShared))
    const watchSuite = recordCalls(this)
    this.isBlind = !aroundImports((request, proceed) => {
      if (request.isBuiltin || request.isMocked) return proceed()
      if (request.role) return this.#evaluate(request.role, proceed)
      if (request.isDynamic) watchSuite()
      return this.#phase === 'between' ? proceed() : this.loads.import(request, proceed)
    })
    if (this.isBlind)
      aroundFileImports((role, path, proceed) => this.#evaluateBlind(role, path, proceed))
    watchSuite()
    this.#watchRequire()
  }

  static async watch(root: string, reloads: boolean): Promise<CleanSlate> {
    return new CleanSlate(await watchSurroundings(root, reloads), reloads)
  }

  get hasMocked(): boolean {
    return this.#hasMocked
  }

  /** Whether the running file's own code has changed a global, a variable or the clock. */
  hasOwnStubs(): boolean {
    this.loads.look()
    const isInForce = (change: Change): boolean => !this.#ledger.isUntouched(change)
    return (
      ambient(this.#own).some(isInForce) ||
      ownStubs.names().length > 0 ||
      mockedTime() !== this.#setupTime
    )
  }

  mocked(reason: () => string): void {
    this.#hasMocked = true
    if (!this.#reloads) this.spoil(reason())
    else if (this.loads.current) this.unrepeatable(reason)
  }

  unrepeatable(reason: () => string): void {
    const load = this.loads.current
    if (this.#reloads && load && !load.isPackage) load.runAgain()
    else this.spoil(reason())
  }

  /** The variables that the running file's setup has set. */
  get setupVariables(): ReadonlyMap<unknown, unknown> {
    return this.#setupVariables
  }

  spoil(reason: string): void {
    this.#spoilt ??= reason
  }

  /** What changes until the returned call is a context's doing, or else lasts for the worker. */
  beginLasting(context?: RunningContext): () => void {
    const work = { context }
    this.loads.look()
    if (context && !this.#byContext.has(context)) this.#adopt(context)
    // The hooks of another file's context must find what it has put on the page.
    const effects = context && !this.#entered.has(context) ? this.#byContext.get(context) : []
    const lift = this.#ledger.fill(changesIn(effects ?? []).filter(({ table }) => !table.isAmbient))
    this.#working.push(work)
    return () => {
      this.loads.look()
      this.#working.splice(this.#working.indexOf(work), 1)
      lift()
    }
  }

  lasting(effect: Effect): void {
    const { context } = this.#working.at(-1) ?? {}
    if (context) this.#byContext.get(context)?.push(effect)
  }

  /** A file has got a context. On a worker of its own it would have started that just now. */
  enter(context: RunningContext): void {
    for (const each of context.lineage) {
      if (this.#entered.has(each)) continue
      this.#entered.add(each)
      for (const effect of this.#byContext.get(each) ?? []) this.loads.redo(effect)
    }
  }

  /** Puts everything back. Returns why the worker must run no further file, if it must not. */
  endFile(): string | undefined {
    this.#uncover()
    this.#phase = 'tests'
    this.loads.look()
    this.#spoilt ??= this.#lastingHarm()
    vi.useRealTimers().restoreAllMocks().clearAllMocks().unstubAllGlobals().unstubAllEnvs()
    this.#putBack()

    this.loads.endFile()
    this.#entered.clear()
    this.#lastLoaded = ambient(this.#loaded).filter((change) => !isFakeClock(change))
    this.#hasMocked = false
    this.#own = []
    this.#bySetup = []
    this.#loaded = []
    this.#phase = 'between'
    this.#cover()
    return this.#spoilt
  }

  /** Forgets what must not reach the next run in watch mode, whose setup files may have been edited. */
  endRun(): string | undefined {
    this.#uncover()
    this.loads.look()
    this.#putBack()
    this.loads.endRun()
    this.#byFirstSetup = undefined
    this.#cover()
    return this.#spoilt
  }

  /** What the file has done that putting back would not mend. */
  #lastingHarm(): string | undefined {
    if (this.#leavesServer()) return 'it leaves a server listening at a fixed address'
    const inForce = this.#own.filter((change) => !this.#ledger.isUntouched(change))
    const patched = libraryPatchIn(inForce) ?? libraryWrapperIn(inForce)
    if (patched) return `it leaves a library's patch on ${patched}`
    const unpatched = this.loads.unpatchedPackage()
    return unpatched && `it takes back a patch that ${unpatched} has made as it loaded`
  }

  #putBack(): void {
    // A context that has closed with its modules must leave none of their objects to the next file.
    for (const [context, undos] of this.#keptFor) {
      if (context.state !== 'closed') continue
      if (this.#reloads) for (const undo of undos.toReversed()) undo()
      this.#keptFor.delete(context)
    }
    this.#ledger.collect()
    const [stuck] = this.#ledger.putBack()
    if (stuck) this.spoil(`it changes ${stuck} in a way that cannot be undone`)
  }

  /** Has every later file begin with those of these changes that a context's beans may rely on. */
  #keepFor(context: RunningContext, changes: readonly Change[]): void {
    this.#keptFor.set(context, [
      ...(this.#keptFor.get(context) ?? []),
      this.#ledger.keep(ambient(changes)),
    ])
  }

  #found(changes: readonly Change[], isShared: boolean): void {
    if (changes.length === 0) return
    const work = this.#working.at(-1)
    if (work) {
      if (work.context) this.#keepFor(work.context, changes)
      else this.#ledger.keep(changes)
      this.lasting({ again: changes })
    } else if (this.#phase === 'between') this.#ledger.keep(changes)
    else if (this.#phase === 'setup' && !isShared) this.#bySetup.push(...changes)
    else if (!isShared) this.#own.push(...changes)
    if (this.#phase === 'setup' || (this.#phase === 'load' && isShared))
      this.#loaded.push(...changes)
  }

  /** A warm context's timers go on while the next file is fetched, and must find what they rely on. */
  #cover(): void {
    const lift = this.#ledger.fill(this.#lastLoaded)
    this.#uncover = () => {
      this.#uncover = () => {}
      lift()
    }
  }

  /** Wraps the body of a setup file or of the test file. */
  async #evaluate(role: 'setup' | 'test', proceed: () => Promise<unknown>): Promise<unknown> {
    this.#uncover()
    this.loads.look()
    if (role === 'test') this.#endSetup()
    this.#phase = role === 'test' ? 'load' : 'setup'
    try {
      return await proceed()
    } finally {
      this.loads.look()
      if (role === 'setup') this.#cover()
      else this.#phase = 'tests'
    }
  }

  /** There is no telling who has made a change, and so whether the next file would make it again. */
  async #evaluateBlind(
    role: 'setup' | 'test',
    path: string,
    proceed: () => Promise<unknown>,
  ): Promise<unknown> {
    try {
      return await this.#evaluate(role, proceed)
    } finally {
      const [change] = [...this.#loaded, ...this.#own]
      const what = change && `${relativePath(path)} changes ${change.table.nameOf(change.key)}`
      if (what) this.spoil(`${what} as it loads, which only Vite's module runner could repeat`)
    }
  }

  #endSetup(): void {
    // A setup file may have called a function that does its work once, and remembers that.
    this.#ledger.fill((this.#byFirstSetup ??= ambient(this.#bySetup)))
    const set = [...this.#byFirstSetup, ...this.#loaded].filter(({ table }) => table === variables)
    this.#setupVariables = new Map(set.map(({ key, value }) => [key, value]))
    this.loads.forgetStubbing()
    this.#setupTime = mockedTime()
  }

  /** Its beans outlive the file, and so must what the modules of its definition have set up for them. */
  #adopt(context: RunningContext): void {
    this.#entered.add(context)
    this.#byContext.set(context, [])
    const load = this.loads.homeOf(context.definition)
    this.#keepFor(context, changesIn(load?.allEffects() ?? []))
  }

  /** A package that is required in the middle of a test is never loaded again, so what it does stays. */
  #watchRequire(): void {
    const prototype = Module.prototype as unknown as {
      load(this: unknown, ...args: unknown[]): unknown
    }
    const load = Reflect.get(prototype, 'load')
    const begin = (): (() => void) | undefined =>
      this.loads.current?.isPackage || this.#working.length > 0 ? undefined : this.beginLasting()
    prototype.load = function (...args) {
      const end = begin()
      try {
        return load.apply(this, args)
      } finally {
        end?.()
      }
    }
  }
}
