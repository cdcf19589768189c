import { vi, type RunnerTestFile, type RunnerTestSuite } from 'vitest'
import { announce } from '../../core/beans/hooks.js'
import { trace } from '../../core/beans/origins.js'
import { DEFAULT_LIMITS, type Limits, type Request } from '../../core/cache/request.js'
import type { Lease } from '../../core/cache/entry.js'
import { lineageOf, type Definition } from '../../core/definition/definition.js'
import { beginLayersOfFile, type Layer } from '../../core/state/layer.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { bindProcessWide, currentScope, failWaiters } from '../../core/state/scope.js'
import { databases } from '../../databases/worker-databases.js'
import { REPLAY } from '../../internals/protocol.js'
import { currentFile, instructions, isLastFile } from '../../internals/worker/state.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { ContextError, throwAll } from '../../support/errors.js'
import { onRealTimers } from '../../support/real-time.js'
import { relativePath } from '../../support/source.js'
import { factsOfFile } from '../recording/file-facts.js'
import { StateDetector } from '../sharing/detector.js'
import { Variants } from '../sharing/variants.js'
import type { Declaration } from './declaration.js'
import { workerCache } from '../sharing/worker-cache.js'

interface Settings extends Partial<Limits> {
  readonly detectStaleBeans?: boolean
  readonly detectSharedState?: boolean
}

const { journal } = lifeCycle

/** The file that the worker is on, until the file has released what it holds. */
const running: { run?: FileRun | undefined } = lifeCycle.join('file', () => ({
  run: undefined,
  endFile: () => running.run?.release(),
}))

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
    running.run?.release()
    running.run = new FileRun(file)
  }
  return running.run
}

/** One test file's dealings with the cache. Nothing of it reaches the next file. */
export class FileRun {
  readonly name: string
  readonly declarations = new Map<RunnerTestSuite, Declaration>()
  /** Runs when the file ends. */
  readonly cleanups: (() => void)[] = []
  /** For a file that declares no context. */
  fallback: Declaration | undefined
  readonly #worker = workerCache()
  readonly #variants = new Variants(this.#worker, this.#worker.filesBegun++)
  /** The contexts that it has got from the cache alone, and may use whichever one is active. */
  readonly #lent = new Set<RunningContext>()
  #detector: StateDetector | undefined

  constructor(readonly file: RunnerTestFile) {
    this.name = relativePath(file.filepath)
    this.#worker.cache.limits = DEFAULT_LIMITS
    beginLayersOfFile()
    trace({ file: this.name, built: undefined })
    this.#worker.staleGuard.isOn = true
    this.#worker.recorder.events = factsOfFile(file)?.events
    this.#worker.recorder.follow(instructions(), this.#worker.cache.contexts())
    this.#worker.planned.beginFile(instructions())
    this.#detectSharedState(false)
  }

  /** Set while shared state is detected. */
  get detector(): StateDetector | undefined {
    return this.#detector
  }

  configure({ detectStaleBeans: stale, detectSharedState: shared, ...limits }: Settings): void {
    const { cache } = this.#worker
    cache.limits = { ...cache.limits, ...limits }
    if (stale !== undefined) this.#worker.staleGuard.isOn = stale
    if (shared !== undefined) this.#detectSharedState(shared)
  }

  /** A replay detects shared state whatever the setup file asks for. */
  #detectSharedState(isAsked: boolean): void {
    this.#detector = undefined
    const isWanted = isAsked || process.env[REPLAY]
    if (!isWanted || !StateDetector.isPossible()) return
    const facts = factsOfFile(this.file)
    this.#detector = new StateDetector(
      this.name,
      facts && (facts.state = { changes: [], skipped: [] }),
    )
  }

  /** A test or a suite begins, or has turned to another context. */
  guardStaleBeans(): void {
    this.#worker.staleGuard.update(this.#worker.cache.contexts(), this.#lent)
  }

  lend(context: RunningContext): void {
    for (const each of context.lineage) {
      this.#lent.add(each)
      this.#worker.staleGuard.release(each)
    }
  }

  /** The context that this file would find warm. */
  peek(definition: Definition): RunningContext | undefined {
    return this.#worker.cache.peek(
      definition,
      this.#variants.choose(definition).variantOf(definition),
    )
  }

  async acquire(definition: Definition, request: Omit<Request, 'variantOf'>): Promise<Lease> {
    const scope = currentScope()
    if (scope?.context?.kind === 'cached' && scope.pinned && scope.context.state === 'starting') {
      throw new ContextError(
        `Context ${scope.context.label} asked the cache for "${definition.name}" while it was starting. Declare that one as its \`parent\`.`,
      )
    }
    const { cache } = this.#worker
    if (this.#variants.isEmpty) this.#worker.followSetup(this.name)
    const choice = this.#variants.choose(definition)
    const { variantOf, detail } = choice
    this.#worker.stubbed = detail ? { ending: 'stubs', detail } : undefined
    this.#variants.remember(definition, choice)
    const isWanted = (context: RunningContext): boolean =>
      lineageOf(definition).some((each) => cache.peek(each, variantOf(each)) === context)
    try {
      if (databases.isActive) await databases.timeline.makeWay(isWanted)
      const lease = await onRealTimers(() => cache.acquire(definition, { ...request, variantOf }))
      this.#worker.noteUse(definition, lease.context)
      return lease
    } catch (error) {
      failWaiters(error)
      throw error
    }
  }

  returnTo(context: RunningContext): Promise<void> {
    return onRealTimers(() => this.#worker.cache.returnTo(context))
  }

  /** Closes what was dirtied, now that a lease has ended. */
  sweep(): Promise<void> {
    return this.#worker.sweep()
  }

  /** Tells the application's own static holders that a context is the active one. */
  announce(context: RunningContext, layer: Layer | undefined): void {
    const { watched } = this.#worker
    if (watched) watched.announcing(context, () => announce(context, layer))
    else announce(context, layer)
  }

  /** Gives up all that the file holds, and undoes what it did to the process. */
  release(): void {
    for (const cleanup of this.cleanups.splice(0).reverse()) cleanup()
    this.#worker.cache.endVariant(
      this.#variants.own,
      `because it was started for ${this.name} alone`,
    )
    // The detector's snapshot would keep the beans of a dropped context in memory.
    this.#detector = undefined
    if (running.run !== this) return
    vi.useRealTimers()
    if (!lifeCycle.handover) journal.undoFileStubs()
    this.#worker.releaseFile()
    lifeCycle.endFileWithoutHandover()
    bindProcessWide(undefined)
    running.run = undefined
  }

  async end(): Promise<void> {
    this.release()
    const { cache } = this.#worker
    // A start may have failed because of a mock.
    if (lifeCycle.handover?.hasMocked) cache.forgetFailures()
    // A close that fails while the file still runs is certain to fail the run.
    await (isLastFile(this.file) ? cache.closeAll() : cache.sweep())
    throwAll(cache.takeErrors(), 'Several contexts failed to pause or to close.')
  }
}
