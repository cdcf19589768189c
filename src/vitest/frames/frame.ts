import type { RunnerTask } from 'vitest'
import type { Lease } from '../../core/cache/entry.js'
import { closeLayer } from '../../core/layers/close-layer.js'
import { followRequests } from '../../core/requests/requests.js'
import { Layer } from '../../core/state/layer.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { processWide, unbindProcessWide, wakeWaiters, type Scope } from '../../core/state/scope.js'
import type { Task } from '../../core/state/task.js'
import { countTimeouts } from '../../internals/worker/state.js'
import { ContextError, throwAll } from '../../support/errors.js'
import { MockFunctions } from '../doubles/functions.js'
import { LayerWatch } from '../doubles/layer-watch.js'
import type { Declaration } from './declaration.js'
import type { FileRun } from './file-run.js'
import { runningTests } from './running-tests.js'
import { claimStubbed } from './surroundings.js'

/** What is put on a layer: an override, a mock or a spy. */
export type Change = (layer: Layer) => Promise<void>

/** What suites and tests have in common: a scope, a layer, and things to undo at the end. */
export abstract class Frame implements Task {
  abstract readonly isSuite: boolean
  /** The suite that it is in. */
  abstract readonly parent: Frame | undefined
  readonly scope: Scope = { context: undefined, layer: undefined, pinned: false, owner: this }
  readonly mockFunctions = new MockFunctions()
  #faults: Error[] = []
  #ended = false
  #hasLateInner = false
  /** Set at the end, since the task's errors go on to be those of its next attempt. */
  #hadTimedOut: boolean | undefined
  #isTimedOut = (): boolean => false
  readonly #cleanups = new Set<() => Promise<void>>()
  readonly #outer = processWide()

  constructor(
    readonly run: FileRun,
    readonly label: string,
    /** Whether other tests may run beside it. */
    readonly isConcurrent: boolean,
  ) {
    // While one test runs alone, every request is taken to be that test's.
    if (isConcurrent) this.onEnd(followRequests())
  }

  /** Makes a declared context this frame's own, until the returned function is called. */
  abstract bind(declaration: Declaration): Promise<() => Promise<void>>

  /** Releases what this frame and those around it hold of a context, if no test is using it. */
  abstract giveUp(context: RunningContext): Promise<void>

  get ended(): boolean {
    return this.#ended
  }

  get hasTimedOut(): boolean {
    return this.#hadTimedOut ?? this.#isTimedOut()
  }

  get hasLateCode(): boolean {
    return this.#hasLateInner || this.hasTimedOut
  }

  /** Makes this frame one attempt of a Vitest task. */
  watchTimeouts(task: RunnerTask): this {
    const before = countTimeouts(task)
    this.#isTimedOut = () => countTimeouts(task) > before
    return this
  }

  fault(error: Error): void {
    if (!this.#faults.some(({ message }) => message === error.message)) this.#faults.push(error)
  }

  /** Forgets the faults with these messages, which have failed the test already. */
  dismissFaults(messages: readonly string[]): void {
    this.#faults = this.#faults.filter(({ message }) => !messages.includes(message))
  }

  async apply(change: Change): Promise<void> {
    await change(this.layer)
  }

  get layer(): Layer {
    const { layer, failure } = this.scope
    if (layer && !this.ended) return layer
    throw (
      failure ??
      new ContextError(
        this.ended
          ? `${this.label} has ended, and its layer with it. Await all that a test starts.`
          : `${this.label} has no context. Declare one with testContext(definition).`,
      )
    )
  }

  /** Runs `cleanup` at the end, last in first out. Returns a way to run it sooner, once. */
  onEnd(cleanup: () => unknown): () => Promise<void> {
    let done: Promise<void> | undefined
    const run = async (): Promise<void> => {
      try {
        await cleanup()
      } finally {
        this.#cleanups.delete(atEnd)
      }
    }
    const once = (): Promise<void> => (done ??= run())
    // A caller who ran the cleanup sooner has got its error, but may not have awaited it.
    const atEnd = (): Promise<void> => (done ? done.catch(() => {}) : once())
    this.#cleanups.add(atEnd)
    return once
  }

  async end(): Promise<void> {
    const errors: unknown[] = []
    // First, since a cleanup may close the layers of the suites around it.
    if (this.hasTimedOut)
      for (let outer = this.parent; outer; outer = outer.parent) outer.#hasLateInner = true
    for (let cleanup; (cleanup = [...this.#cleanups].at(-1));) {
      try {
        await cleanup()
      } catch (error) {
        errors.push(error)
      }
    }
    this.#hadTimedOut = this.#isTimedOut()
    this.#ended = true
    this.mockFunctions.free()
    unbindProcessWide(this, this.#outer)
    throwAll([...errors, ...this.#faults], `Several things went wrong in ${this.label}.`)
  }

  /** If an inner suite or a test has paused this frame's context, resumes it and pauses theirs. */
  takeOver(): Promise<void> | undefined {
    const { context } = this.scope
    const isPaused = context?.kind === 'cached' && context.state === 'paused' && context.isFit
    return isPaused ? this.run.returnTo(context) : undefined
  }

  /** `outer` is the context that was active around this frame. It pauses, unless another test is on it. */
  protected async lease(
    declaration: Declaration,
    visitor: object,
    outer: RunningContext | undefined,
  ): Promise<Lease> {
    const { context, definition } = declaration
    if (context) return { context, release() {} }
    const lease = await this.run.acquire(definition, {
      visitor,
      giveUp: (occupant) => this.giveUp(occupant),
      leaves: (each) => Boolean(outer?.isWithin(each)) && !runningTests.isAnyOn(each, this),
    })
    if (!this.ended) return lease
    lease.release()
    throw new ContextError(
      `${this.label} ended while context ${lease.context.label} was starting. Raise Vitest's \`hookTimeout\`, or use testContext.`,
    )
  }

  protected async release(lease: Lease): Promise<void> {
    lease.release()
    if (!lease.context.isFit) await this.run.sweep()
  }

  /** Points the scope at a new layer. It builds on `outer` if that is on the same context. */
  protected openLayer(context: RunningContext, outer: Layer | undefined): Layer {
    const layer = new Layer(context, outer?.context === context ? outer : undefined, this)
    Object.assign(this.scope, { context, layer, failure: undefined })
    layer.guard = new LayerWatch(layer)
    claimStubbed(layer)
    this.run.guardStaleBeans()
    return layer
  }

  protected closeLayer(layer: Layer): Promise<void> {
    return (layer.guard as LayerWatch | undefined)?.close() ?? closeLayer(layer)
  }

  /** Tells static holders, and callers of `whenReady`, about this frame's context. */
  announce(): void {
    const { context, layer } = this.scope
    if (!context || context.closing) return
    this.run.announce(context, layer?.hasEnded ? undefined : layer)
    wakeWaiters(context)
  }
}
