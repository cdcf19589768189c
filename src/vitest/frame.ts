import { isFit, type Lease } from '../cache/entry.js'
import { ContextError, throwAll } from '../context/errors.js'
import { Layer } from '../context/layer.js'
import type { Level } from '../context/level.js'
import { announce } from '../context/lifecycle.js'
import type { Owner, Scope } from '../context/scope.js'
import { wakeWaiters } from '../context/start.js'
import { state } from '../context/state.js'
import { closeLayer } from '../context/teardown.js'
import type { Declaration } from './declaration.js'
import type { FileRun } from './file-run.js'
import { onRealTimers } from './timers.js'

/** What is put on a layer: an override, a mock or a spy. */
export type Change = (layer: Layer) => Promise<void>

/** What suites and tests have in common: a scope, a layer, and things to undo at the end. */
export abstract class Frame implements Owner {
  readonly run: FileRun
  readonly label: string
  readonly scope: Scope = { level: undefined, layer: undefined, pinned: false, owner: this }
  readonly faults: Error[] = []
  ended = false
  readonly #cleanups = new Set<() => Promise<void>>()
  readonly #outer = { processWide: state.processWide, boundBy: state.boundBy }

  constructor(run: FileRun, label: string) {
    this.run = run
    this.label = label
  }

  /** Makes a declared context this frame's own, until the returned function is called. */
  abstract bind(declaration: Declaration): Promise<() => Promise<void>>

  /** Releases what this frame and those around it hold of a context, if no test is using it. */
  abstract giveUp(level: Level): Promise<void>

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
    // Whoever ran it sooner has had its error, but may not have waited for it.
    const atEnd = (): Promise<void> => (done ? done.catch(() => {}) : once())
    this.#cleanups.add(atEnd)
    return once
  }

  async end(): Promise<void> {
    const errors: unknown[] = []
    for (let cleanup; (cleanup = [...this.#cleanups].at(-1));) {
      try {
        await cleanup()
      } catch (error) {
        errors.push(error)
      }
    }
    this.ended = true
    if (state.boundBy === this) Object.assign(state, this.#outer)
    if (state.processWide?.state === 'closed') state.processWide = undefined
    throwAll([...errors, ...this.faults], `Several things went wrong in ${this.label}.`)
  }

  protected async lease(declaration: Declaration, visitor: object): Promise<Lease> {
    const { level, recipe } = declaration
    if (level) return { level, release() {} }
    const lease = await this.run.acquire(recipe, {
      visitor,
      giveUp: (occupant) => this.giveUp(occupant),
    })
    if (!this.ended) return lease
    lease.release()
    throw new ContextError(
      `${this.label} ended while context ${lease.level.label} was starting. Raise Vitest's \`hookTimeout\`, or use testContext.`,
    )
  }

  protected async release(lease: Lease): Promise<void> {
    lease.release()
    if (!isFit(lease.level)) await this.run.sweep()
  }

  /** Points the scope at a new layer. It builds on `outer` if that is on the same context. */
  protected openLayer(level: Level, outer: Layer | undefined): Layer {
    const layer = new Layer(
      level,
      outer?.level === level ? outer : undefined,
      this.label,
      this.faults,
    )
    Object.assign(this.scope, { level, layer, failure: undefined })
    return layer
  }

  protected closeLayer(layer: Layer): Promise<void> {
    return layer.beans.size > 0 ? onRealTimers(() => closeLayer(layer)) : closeLayer(layer)
  }

  /** Tells static holders, and those who wait for a context, about this frame's. */
  announce(): void {
    const { level, layer } = this.scope
    if (!level || level.closing) return
    announce(level, layer?.ended ? undefined : layer)
    wakeWaiters(level)
  }
}
