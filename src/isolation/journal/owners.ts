import { AsyncLocalStorage } from 'node:async_hooks'
import type { RunningContext } from '../../core/state/running-context.js'
import { currentScope } from '../../core/state/scope.js'
import { isCalledFromSetup, sharedModuleCalling } from '../../internals/worker/call-site.js'
import { collectingSuite, currentFile, isInSetup } from '../../internals/worker/state.js'
import { getOrCreate } from '../../support/collections.js'
import type { Change } from '../tables/baseline.js'
import type { Entry } from './entry.js'
import type { ModuleRecord } from './module-record.js'

/** The running test file: its body, its hooks and its tests. */
export const FILE = { kind: 'file' } as const
/** The setup files of the running test file. */
export const SETUP = { kind: 'setup' } as const
/** Whatever runs once in a worker, such as a fixture with `scope: 'worker'`. */
export const WORKER = { kind: 'worker' } as const

/** A cached context, as it starts, pauses, resumes, closes or builds a lazy bean. */
export interface ContextOwner {
  readonly kind: 'context'
  readonly context: RunningContext
  readonly entries: Entry[]
  /** The globals and variables that were set up for the last file that used it. */
  surroundings: readonly Change[]
}

/** An owner whose changes outlast the running file. */
export type LastingOwner = ContextOwner | typeof WORKER
export type Owner = typeof FILE | typeof SETUP | ModuleRecord | LastingOwner

/** Where a worker is in a file. Only a shared worker tells all four apart. */
export type Phase = 'between-files' | 'setup' | 'load' | 'tests'

/** Answers "whose doing is this?", for changes, for calls and for open resources. */
export class Owners {
  phase: Phase = 'setup'
  /** Whether the running file is expected to ask for a context, and has not yet. */
  awaitsContext = false
  readonly #contexts = new WeakMap<RunningContext, ContextOwner>()
  readonly #working: LastingOwner[] = []
  readonly #loading = new AsyncLocalStorage<ModuleRecord | null>()
  #loads = 0
  /** The loads that need no storage, the innermost last. */
  readonly #nested: ModuleRecord[] = []
  #setupHooks = 0
  #repeating: Owner | undefined

  of(context: RunningContext): ContextOwner {
    return getOrCreate(this.#contexts, context, () => ({
      kind: 'context',
      context,
      entries: [],
      surroundings: [],
    }))
  }

  /** The shared module whose body the caller runs in. */
  get loadingModule(): ModuleRecord | undefined {
    const stored = this.#loads > 0 ? this.#loading.getStore() : undefined
    const module = stored === undefined ? this.#nested.at(-1) : stored
    return module?.isLoading ? module : undefined
  }

  /** The context or the worker, while one of them is at work. */
  get lasting(): LastingOwner | undefined {
    return this.#working.at(-1) ?? (this.phase === 'between-files' ? WORKER : undefined)
  }

  /** The owner of the entry that is being done again. */
  get repeating(): Owner | undefined {
    return this.#repeating
  }

  /** The owner of a change that a comparison finds outside any module. Only its time is known. */
  ofChange(): Owner {
    return this.lasting ?? (this.phase === 'setup' || this.#setupHooks > 0 ? SETUP : FILE)
  }

  /** The owner of a call that is being made now, which its scope and its stack show. */
  ofCall(): Owner {
    const known = this.startingContext() ?? this.#repeating ?? this.loadingModule
    if (known) return known
    const file = currentFile()
    if (!file || this.#working.includes(WORKER)) return WORKER
    if (isInSetup(file) || this.#setupHooks > 0 || isCalledFromSetup()) return SETUP
    // Without the plugin, a module runs once in a worker.
    return collectingSuite() && sharedModuleCalling() ? WORKER : FILE
  }

  /** The cached context for which the caller is building something that tests will share. */
  startingContext(): ContextOwner | undefined {
    const scope = currentScope()
    if (!scope?.pinned || scope.context?.kind !== 'cached') return undefined
    const isShared = scope.context.state === 'starting' || (scope.build && !scope.build.bean.layer)
    return isShared ? this.of(scope.context) : undefined
  }

  /** The context that a new timer or socket belongs to. A context's timer that sets the next one counts too. */
  contextOfResource(): RunningContext | undefined {
    const scope = currentScope()
    return scope && (scope.pinned || !scope.owner) && !scope.layer ? scope.context : undefined
  }

  /** Has `owner` at work until the returned function is called. */
  beginWork(owner: LastingOwner): () => void {
    this.#working.push(owner)
    return () => void this.#working.splice(this.#working.lastIndexOf(owner), 1)
  }

  /** Whether `owner` stays at work once its latest piece of work has ended. */
  isAtWorkTwice(owner: LastingOwner): boolean {
    return this.#working.at(-1) === owner && this.#working.at(-2) === owner
  }

  /** Counts all as the setup files' doing, until the returned function is called. */
  beginSetupHook(): () => void {
    this.#setupHooks++
    return () => void this.#setupHooks--
  }

  /**
   * Runs a module's body as that module. Call `endLoad` once it has settled. If it `isAlone`, nothing that matters
   * runs beside it, so the time alone tells whose a call is. That spares the storage, which slows every promise down.
   */
  load<T>(module: ModuleRecord, body: () => T, isAlone = false): T {
    if (isAlone && this.#loads === 0) return (this.#nested.push(module), body())
    this.#loads++
    return this.#loading.run(module, body)
  }

  endLoad(module: ModuleRecord | null): void {
    const index = module ? this.#nested.lastIndexOf(module) : -1
    if (index >= 0) this.#nested.splice(index, 1)
    else if (--this.#loads === 0) this.#loading.disable()
  }

  /** Runs work as no module's, though one may be loading. */
  async outsideModules<T>(work: () => Promise<T>): Promise<T> {
    if (this.#loads + this.#nested.length === 0) return work()
    this.#loads++
    try {
      return await this.#loading.run(null, work)
    } finally {
      this.endLoad(null)
    }
  }

  /** Repeats a call as the owner that first made it. */
  repeat(owner: Owner, call: () => unknown): void {
    this.#repeating = owner
    try {
      call()
    } finally {
      this.#repeating = undefined
    }
  }
}
