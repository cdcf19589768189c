import { runAll } from '../../support/errors.js'

/** A test or a suite. */
export interface Task {
  /** How messages name it. */
  readonly label: string
  readonly ended: boolean
  /** Whether the runner has stopped waiting for its code, which may still be running. */
  readonly hasTimedOut: boolean
  /** Fails it with this error, even if the application swallows that. */
  fault(error: Error): void
}

/**
 * A test's or a suite's time on a context, for what lives outside the process. Unlike a layer, it lies
 * within its suite's whatever their contexts are, and a suite's lasts through a restart.
 */
export class Span {
  readonly #cleanups: (() => Promise<void>)[] = []
  #hasHadInner = false
  #isOver = false
  #hasLateInner = false

  constructor(
    readonly owner: Task,
    readonly outer: Span | undefined,
    readonly isSuite: boolean,
  ) {
    outer?.noteInner()
  }

  /** Whether a test or a suite has begun in it, so that its `beforeAll` hooks are done. */
  get hasHadInner(): boolean {
    return this.#hasHadInner
  }

  /** Whether its end has begun. */
  get isOver(): boolean {
    return this.#isOver
  }

  /** Whether code of this test or suite, or of one within it, may go on after its end. */
  get hasLateCode(): boolean {
    return this.#hasLateInner || this.owner.hasTimedOut
  }

  noteLateInner(): void {
    this.#hasLateInner = true
  }

  noteInner(): void {
    this.#hasHadInner = true
  }

  isWithin(outer: Span): boolean {
    return this === outer || (this.outer?.isWithin(outer) ?? false)
  }

  /** Runs `cleanup` at its end, after its layer's beans are destroyed. */
  onEnd(cleanup: () => Promise<void>): void {
    this.#cleanups.push(cleanup)
  }

  /** Returns a promise if there is anything to wait for. */
  end(): Promise<void> | undefined {
    this.#isOver = true
    if (this.hasLateCode) this.outer?.noteLateInner()
    if (this.#cleanups.length === 0) return undefined
    return runAll(this.#cleanups.splice(0), `Several things went wrong in ${this.owner.label}.`)
  }
}
