import type { RunnerTestFile, RunnerTestSuite } from 'vitest'
import { DEFAULT_LIMITS, type Limits, type Request } from '../cache/context-cache.js'
import type { Lease } from '../cache/entry.js'
import { ContextError, throwAll } from '../context/errors.js'
import type { Level } from '../context/level.js'
import type { Recipe } from '../context/recipe.js'
import { currentScope } from '../context/scope.js'
import { relativePath } from '../context/source.js'
import { guard } from '../context/stale.js'
import { bindProcessWide, failWaiters } from '../context/start.js'
import { singleton, state } from '../context/state.js'
import { isObject } from '../inversify/id.js'
import type { Declaration } from './declaration.js'
import { FACTS, type FileFacts } from './facts.js'
import { clock } from './recorder.js'
import { ownStubs } from './stubs.js'
import { onRealTimers } from './timers.js'
import { workerCache } from './worker-cache.js'
import { currentFile, instructions, isLastFile } from './worker.js'

const latest = singleton<{ run?: FileRun }>('file', () => ({}))

/** The harness's record of the file that is being collected or run. */
export function fileRun(caller: string): FileRun {
  const file = currentFile()
  if (!file) {
    throw new ContextError(
      `${caller} was called while no test file is running. Call it in a test or a hook.`,
    )
  }
  if (latest.run?.file !== file) {
    // A file that was skipped, or that failed to load, never got to its end.
    latest.run?.letGo()
    latest.run = new FileRun(file)
  }
  return latest.run
}

/** One test file's dealings with the cache. Nothing of it reaches the next file. */
export class FileRun {
  readonly file: RunnerTestFile
  readonly name: string
  readonly declarations = new Map<RunnerTestSuite, Declaration>()
  /** The suites that have an around-hook of ours. */
  readonly wrapped = new Set<RunnerTestSuite>()
  /** Runs when the file ends. */
  readonly cleanups: (() => void)[] = []
  /** For a file that declares no context. */
  fallback: Declaration | undefined
  readonly #worker = workerCache()
  readonly #facts: FileFacts | undefined
  /** The keys of the contexts that this file has used, and whether it had them to itself. */
  readonly #isPrivate = new Map<string, boolean>()
  readonly #variant: string

  constructor(file: RunnerTestFile) {
    const position = this.#worker.filesBegun++
    const plan = instructions()
    this.file = file
    this.name = state.file = relativePath(file.filepath)
    this.#variant = `stubs of file ${position}:`
    this.#worker.cache.limits = DEFAULT_LIMITS
    state.detectStaleBeans = false
    if (plan) {
      const began = clock()
      const { isolated, runBegan } = plan
      this.#facts = {
        worker: this.#worker.id,
        isolated,
        runBegan,
        began,
        ended: began,
        events: [],
      }
      Object.assign(file.meta, { [FACTS]: this.#facts })
    }
    this.#worker.recorder.events = this.#facts?.events
    this.#worker.recorder.follow(plan)
  }

  configure(limits: Partial<Limits>, detectStaleBeans: boolean | undefined): void {
    const { cache } = this.#worker
    cache.limits = { ...cache.limits, ...limits }
    state.detectStaleBeans = detectStaleBeans ?? state.detectStaleBeans
    if (!detectStaleBeans) return
    for (const { value, slot, isOverride } of cache.levels().flatMap(({ beans }) => [...beans])) {
      if (isObject(value) && !isOverride && !state.liveReferences.has(value)) guard(value, slot)
    }
  }

  /** The context that this file would find warm. */
  peek(recipe: Recipe): Level | undefined {
    return this.#worker.cache.peek(recipe, this.#variantOf(recipe, this.#stubsFor(recipe)))
  }

  async acquire(recipe: Recipe, request: Omit<Request, 'variant'>): Promise<Lease> {
    const scope = currentScope()
    if (scope?.level?.isCached && scope.pinned && scope.level.state === 'starting') {
      throw new ContextError(
        `Context ${scope.level.label} asked the cache for "${recipe.name}" while it was starting. Declare that one as its \`parent\`.`,
      )
    }
    const { cache, recorder } = this.#worker
    const stubs = this.#stubsFor(recipe)
    const variant = this.#variantOf(recipe, stubs)
    const detail = `the file has its own stubs of ${stubs.join(', ')}`
    this.#worker.stubbed = stubs.length > 0 ? { ending: 'stubs', detail } : undefined
    this.#isPrivate.set(recipe.key, variant !== '')
    try {
      const lease = await onRealTimers(() => cache.acquire(recipe, { ...request, variant }))
      recorder.used(lease.level)
      return lease
    } catch (error) {
      failWaiters(error)
      throw error
    }
  }

  /** Closes what was dirtied, now that a lease has ended. */
  sweep(): Promise<void> {
    return onRealTimers(() => this.#worker.cache.sweep())
  }

  /** Gives up all that the file holds, and undoes what it did to the process. */
  letGo(): void {
    for (const cleanup of this.cleanups.splice(0).reverse()) cleanup()
    this.#worker.cache.endVariant(
      this.#variant,
      `because it started under the stubs of ${this.name}`,
    )
    if (latest.run !== this) return
    ownStubs.undo()
    bindProcessWide(undefined)
    latest.run = undefined
  }

  async end(): Promise<void> {
    this.letGo()
    const { cache } = this.#worker
    // Closed while the file still runs, a failure is certain to be counted.
    await (isLastFile(this.file) ? cache.closeAll() : cache.sweep())
    if (this.#facts) this.#facts.ended = clock()
    throwAll(cache.takeErrors(), 'Several contexts failed to pause or to close.')
  }

  /** A file keeps the warm context that it has met, whatever its tests stub later. */
  #stubsFor(recipe: Recipe): string[] {
    const isPrivate = this.#isPrivate.get(recipe.key)
    const isWarm = this.#worker.cache.peek(recipe, isPrivate ? this.#variant : '') !== undefined
    return isPrivate !== undefined && isWarm ? [] : ownStubs.names()
  }

  #variantOf(recipe: Recipe, stubs: readonly string[]): string {
    return stubs.length > 0 || this.#isPrivate.get(recipe.key) ? this.#variant : ''
  }
}
