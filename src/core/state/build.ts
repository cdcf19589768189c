import { messageOf } from '../../support/errors.js'
import { now } from '../../support/real-time.js'
import type { Bean } from './bean.js'
import type { Layer } from './layer.js'
import type { Slot } from './slot.js'

/** An error, and the slots from the first requester's down to the one whose build threw it. */
export interface Failure {
  readonly error: unknown
  readonly chain: readonly Slot[]
}

/** A bean that is being built: who asked for it, from which layer, and what it is waiting for. */
export class Build {
  #waitsFor: readonly Build[] = []
  /** The transients that Inversify is in the middle of. */
  readonly #transients: Slot[] = []
  readonly #began = now()
  #othersMs = 0
  #promise: Promise<unknown> | undefined
  /** The latest build that failed for it. */
  #failed: Failure | undefined

  constructor(
    readonly bean: Bean,
    /** The build that asked for this one. */
    readonly parent: Build | undefined,
    readonly askedIn: Layer | undefined,
    /** Whether the application asked, as against the harness building ahead. */
    readonly isOnDemand: boolean,
    /** Whether the look-up came through a child container of the application's own. */
    readonly isForGuest: boolean,
  ) {
    parent?.waitFor(this)
  }

  /** The promise of its bean, once it has turned out to be async. */
  get promise(): Promise<unknown> | undefined {
    return this.#promise
  }

  goOnAs(promise: Promise<unknown>): void {
    this.#promise = promise
  }

  waitFor(other: Build): void {
    this.#waitsFor = [...this.#waitsFor, other]
  }

  enterTransient(slot: Slot): void {
    this.#transients.push(slot)
  }

  leaveTransient(slot: Slot): void {
    if (this.#transients.at(-1) === slot) this.#transients.pop()
  }

  /** The builds from this one down to `target`, if this one is waiting for that. */
  pathTo(target: Build, seen = new Set<Build>()): Build[] | undefined {
    if (this === target) return [this]
    for (const next of this.#waitsFor) {
      if (seen.has(next)) continue
      const path = next.pathTo(target, seen.add(next))
      if (path) return [this, ...path]
    }
    return undefined
  }

  /** The slots from this build's down to that of the build which is keeping it waiting. */
  hungChain(seen = new Set<Build>()): Slot[] {
    const [next] = this.#waitsFor
    return [this.bean.slot, ...(next && !seen.has(next) ? next.hungChain(seen.add(next)) : [])]
  }

  /** The slots that led to this build, the first requester's first. */
  chain(): Slot[] {
    return [...(this.parent?.chain() ?? []), this.bean.slot, ...this.#transients]
  }

  /** Returns the time that it took, less that of the builds that it asked for. */
  end(failure?: Failure): number {
    const ms = now() - this.#began
    this.parent?.heardFrom(this, ms, failure)
    this.#waitsFor = []
    return ms - this.#othersMs
  }

  /** A build that it asked for has ended. */
  heardFrom(other: Build, ms: number, failure: Failure | undefined): void {
    this.#waitsFor = this.#waitsFor.filter((each) => each !== other)
    this.#othersMs += ms
    this.#failed = failure ?? this.#failed
  }

  /** Traces an error to the build that threw it: this one, or one that it asked for. */
  blame(error: unknown): Failure {
    const inner = this.#failed && causedBy(error, this.#failed.error) && this.#failed.chain
    return { error, chain: inner || this.chain() }
  }
}

/** Inversify wraps what a `@postConstruct` throws, and 6 keeps only the message. */
function causedBy(error: unknown, inner: unknown): boolean {
  if (error === inner) return true
  if (!(error instanceof Error)) return false
  return error.cause === inner || error.message.includes(messageOf(inner))
}
