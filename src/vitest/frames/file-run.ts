import { vi, type RunnerTestFile, type RunnerTestSuite } from 'vitest'
import { trace } from '../../core/beans/origins.js'
import { detectStaleBeans } from '../../core/beans/stale-guard.js'
import { DEFAULT_LIMITS, type Limits, type Request } from '../../core/cache/context-cache.js'
import type { Lease } from '../../core/cache/entry.js'
import { lineageOf, type Definition } from '../../core/definition/definition.js'
import { beginLayersOfFile } from '../../core/state/layer.js'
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
import { StateDetector } from '../shared-state/detector.js'
import type { Declaration } from './declaration.js'
import { workerCache } from './worker-cache.js'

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

databases.timeline.contexts = {
  isIdle: (context) => workerCache().cache.isIdle(context),
  mayBeUsed: (context) => workerCache().recorder.isPlanned(context, instructions()),
  sweep: () => fileRun('isolateDatabase').sweep(),
}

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
  /** The names of the beans that `verify` tries as `perTest`. */
  readonly perTestOnTrial = instructions()?.perTest ?? []
  readonly #worker = workerCache()
  /** For each definition that this file has used, its variant: the stubs that its context started under. */
  readonly #variants = new Map<string, string>()
  /** The variant of the contexts that start under this file's own stubs, and close with the file. */
  readonly #variant: string
  #detector: StateDetector | undefined

  constructor(readonly file: RunnerTestFile) {
    const position = this.#worker.filesBegun++
    this.name = relativePath(file.filepath)
    this.#variant = `stubs of file ${position}:`
    this.#worker.cache.limits = DEFAULT_LIMITS
    beginLayersOfFile()
    trace({ file: this.name, guard: undefined, built: undefined })
    this.#worker.recorder.events = factsOfFile(file)?.events
    this.#worker.recorder.follow(instructions(), this.#worker.cache.contexts())
    this.#detectSharedState(false)
  }

  /** Set while shared state is detected. */
  get detector(): StateDetector | undefined {
    return this.#detector
  }

  configure({ detectStaleBeans: stale, detectSharedState: shared, ...limits }: Settings): void {
    const { cache } = this.#worker
    cache.limits = { ...cache.limits, ...limits }
    if (stale !== undefined) detectStaleBeans(stale, cache.contexts())
    if (shared !== undefined) this.#detectSharedState(shared)
  }

  /** A replay, and `verify` as it looks for remedies, detect shared state whatever the setup file asks for. */
  #detectSharedState(isAsked: boolean): void {
    this.#detector = undefined
    const isWanted = isAsked || process.env[REPLAY] || instructions()?.inspects
    if (!isWanted || !StateDetector.isPossible()) return
    const facts = factsOfFile(this.file)
    this.#detector = new StateDetector(
      this.name,
      facts && (facts.state = { changes: [], skipped: [] }),
    )
  }

  /** The context that this file would find warm. */
  peek(definition: Definition): RunningContext | undefined {
    return this.#worker.cache.peek(definition, this.#variantFor(definition).variant)
  }

  async acquire(definition: Definition, request: Omit<Request, 'variant'>): Promise<Lease> {
    const scope = currentScope()
    if (scope?.context?.kind === 'cached' && scope.pinned && scope.context.state === 'starting') {
      throw new ContextError(
        `Context ${scope.context.label} asked the cache for "${definition.name}" while it was starting. Declare that one as its \`parent\`.`,
      )
    }
    const { cache, recorder } = this.#worker
    if (this.#variants.size === 0) this.#worker.followSetup(this.name)
    const { variant, detail } = this.#variantFor(definition)
    this.#worker.stubbed = detail ? { ending: 'stubs', detail } : undefined
    this.#variants.set(definition.key, variant)
    const isWanted = (context: RunningContext): boolean =>
      lineageOf(definition).some((each) => cache.peek(each, variant) === context)
    try {
      if (databases.isActive) await databases.timeline.makeWay(isWanted)
      const lease = await onRealTimers(() => cache.acquire(definition, { ...request, variant }))
      databases.timeline.noteUse(lease.context)
      recorder.used(lease.context)
      lifeCycle.enter(lease.context)
      this.#worker.startMocks.enter(lease.context)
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
    return onRealTimers(() => this.#worker.cache.sweep())
  }

  /** Gives up all that the file holds, and undoes what it did to the process. */
  release(): void {
    for (const cleanup of this.cleanups.splice(0).reverse()) cleanup()
    this.#worker.cache.endVariant(
      this.#variant,
      `because it started under the stubs of ${this.name}`,
    )
    // The detector's snapshot would keep the beans of a dropped context in memory.
    this.#detector = undefined
    if (running.run !== this) return
    // Adding the plugin to a config must change nothing for a file that uses no context.
    if (this.#variants.size > 0 || this.declarations.size > 0 || !instructions()) {
      vi.useRealTimers()
      journal.undoFileStubs()
    }
    this.#worker.startMocks.endFile()
    if (!lifeCycle.handover) journal.endFile()
    bindProcessWide(undefined)
    running.run = undefined
  }

  async end(): Promise<void> {
    this.release()
    const { cache } = this.#worker
    const { handover } = lifeCycle
    const survivors = handover?.survivors()
    if (survivors) {
      handover?.reloader?.noticeUnkept(survivors)
      await onRealTimers(() => cache.closeDropped(survivors.survives))
    }
    // A start may have failed because of a mock.
    if (handover?.hasMocked) cache.forgetFailures()
    // A close that fails while the file still runs is certain to fail the run.
    await (isLastFile(this.file) ? cache.closeAll() : cache.sweep())
    throwAll(cache.takeErrors(), 'Several contexts failed to pause or to close.')
  }

  /** Which of a definition's contexts suits what is stubbed now, and why it is not the common one. */
  #variantFor(definition: Definition): { variant: string; detail?: string } {
    const met = this.#variants.get(definition.key)
    // A file keeps the warm context that it has met, whatever its tests stub later.
    if (met !== undefined && this.#worker.cache.peek(definition, met)) return { variant: met }
    const own = journal.fileStubs.map(({ key }) => String(key))
    if (own.length > 0) {
      return { variant: this.#variant, detail: `the file has its own stubs of ${own.join(', ')}` }
    }
    if (met === this.#variant) return { variant: met }
    const modules = lifeCycle.handover?.stubbingModules.join(', ')
    if (!modules) return { variant: '' }
    // If every file imports these modules, their stubs cause no extra start.
    const isExtra = this.#worker.started.has(definition.key)
    return {
      variant: `stubs of ${modules}:`,
      ...(isExtra && { detail: `the file has the stubs of ${modules}` }),
    }
  }
}
