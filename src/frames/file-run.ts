import type { RunnerTestFile, RunnerTestSuite } from 'vitest'
import { trace } from '../beans/origins.js'
import { detectStaleBeans } from '../beans/stale-guard.js'
import { DEFAULT_LIMITS, type Limits, type Request } from '../cache/context-cache.js'
import type { Lease } from '../cache/entry.js'
import type { Definition } from '../definition/definition.js'
import { contextStubs } from '../files/context-stubs.js'
import { ownStubs } from '../files/stubs.js'
import { FACTS, type FileFacts } from '../recording/facts.js'
import { clock } from '../recording/recorder.js'
import type { RunningContext } from '../state/running-context.js'
import { bindProcessWide, currentScope, failWaiters } from '../state/scope.js'
import { ContextError, throwAll } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import { relativePath } from '../support/source.js'
import { onRealTimers } from '../support/timers.js'
import { currentFile, instructions, isLastFile } from '../worker/worker.js'
import type { Declaration } from './declaration.js'
import { workerCache } from './worker-cache.js'

/** The file that the worker is on, for as long as that holds anything. */
const running = processGlobal<{ run?: FileRun }>('file', () => ({}))

/** The harness's record of the file that is being collected or run. */
export function fileRun(caller: string): FileRun {
  const file = currentFile()
  if (!file) {
    throw new ContextError(
      `${caller} was called while no test file is running. Call it in a test or a hook.`,
    )
  }
  if (running.run?.file !== file) {
    // A file that was skipped, or that failed to load, never got to its end.
    running.run?.letGo()
    running.run = new FileRun(file)
  }
  return running.run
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
    this.name = relativePath(file.filepath)
    this.#variant = `stubs of file ${position}:`
    this.#worker.cache.limits = DEFAULT_LIMITS
    trace({ file: this.name, guard: undefined })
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

  configure(limits: Partial<Limits>, detect: boolean | undefined): void {
    const { cache } = this.#worker
    cache.limits = { ...cache.limits, ...limits }
    if (detect !== undefined) detectStaleBeans(detect, cache.contexts())
  }

  /** The context that this file would find warm. */
  peek(definition: Definition): RunningContext | undefined {
    return this.#worker.cache.peek(
      definition,
      this.#variantOf(definition, this.#stubsFor(definition)),
    )
  }

  async acquire(definition: Definition, request: Omit<Request, 'variant'>): Promise<Lease> {
    const scope = currentScope()
    if (scope?.context?.kind === 'cached' && scope.pinned && scope.context.state === 'starting') {
      throw new ContextError(
        `Context ${scope.context.label} asked the cache for "${definition.name}" while it was starting. Declare that one as its \`parent\`.`,
      )
    }
    const { cache, recorder } = this.#worker
    const stubs = this.#stubsFor(definition)
    const variant = this.#variantOf(definition, stubs)
    const detail = `the file has its own stubs of ${stubs.join(', ')}`
    this.#worker.stubbed = stubs.length > 0 ? { ending: 'stubs', detail } : undefined
    this.#isPrivate.set(definition.key, variant !== '')
    try {
      const lease = await onRealTimers(() => cache.acquire(definition, { ...request, variant }))
      recorder.used(lease.context)
      contextStubs.enter(lease.context)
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
    if (running.run !== this) return
    ownStubs.undo()
    contextStubs.endFile()
    bindProcessWide(undefined)
    running.run = undefined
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
  #stubsFor(definition: Definition): string[] {
    const isPrivate = this.#isPrivate.get(definition.key)
    const isWarm = this.#worker.cache.peek(definition, isPrivate ? this.#variant : '') !== undefined
    return isPrivate !== undefined && isWarm ? [] : ownStubs.names()
  }

  #variantOf(definition: Definition, stubs: readonly string[]): string {
    return stubs.length > 0 || this.#isPrivate.get(definition.key) ? this.#variant : ''
  }
}
