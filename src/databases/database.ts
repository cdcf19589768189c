import type { RunningContext } from '../core/state/running-context.js'
import { noticeInRun } from '../isolation/first-in-run.js'
import { ContextError, lines, LostCheckpointError, messageOf } from '../support/errors.js'
import { now, onRealTimers } from '../support/real-time.js'
import { createQueue } from '../support/values.js'
import type { Copies } from './copies.js'
import { GRACE_MS, LeftOpenError, SchemaChangedError, type Copy } from './drivers/driver.js'
import { isContext, isOver, type ContextWriter, type Span, type Writer } from './writers.js'

/** Whether a context could close now, since no test or suite holds it. */
export type IsIdle = (context: RunningContext) => boolean

/** A checkpoint that neither an undo nor a new copy can return to, and who is to blame. */
interface Loss {
  readonly depth: number
  readonly culprit: string
  readonly reason: string
}

/**
 * A worker's copy of one database, and who has written each of its checkpoints. Checkpoints form a
 * stack, so one writer's rows can only go together with all that were written after them.
 */
export class Database {
  readonly copies: Copies
  readonly copy: Copy
  /** After what it is rewound, and the file that has asked to be rewound as a whole all the same. */
  rewindsAfter: 'test' | 'file' = 'test'
  wholeFile: Span | undefined
  readonly #writers: Writer[] = []
  readonly #queue = createQueue()
  /** Whether none of the user's code has run since the last checkpoint or rewind. */
  #isSettled = false
  #failure: Error | undefined
  /** While set, the copy stays as the culprit has left it, for the hooks that are still to run. */
  #loss: Loss | undefined
  #isAbandoned = false
  #holdsOriginal = false
  #spentMs = 0

  constructor(copies: Copies, copy: Copy) {
    this.copies = copies
    this.copy = copy
  }

  get label(): string {
    return `the copy of ${this.copies.original.label}`
  }

  /** The writers of its checkpoints, the earliest first. */
  get writers(): readonly Writer[] {
    return this.#writers
  }

  /** Set once the copy is in a state that nobody knows. */
  get failure(): Error | undefined {
    return this.#failure
  }

  /** The time that all its checkpoints, rewinds and checks have taken. */
  get spentMs(): number {
    return this.#spentMs
  }

  /** Whose rows are written while these spans run, the outermost first. */
  writerAmong(spans: readonly Span[]): Span | undefined {
    return this.rewindsTestsOf(spans[0]) ? spans.at(-1) : spans[0]
  }

  rewindsTestsOf(file: Span | undefined): boolean {
    return this.rewindsAfter === 'test' && !(file && file === this.wholeFile)
  }

  /** The contexts that must start again, since what they wrote is lost. Starting cannot help under another writer. */
  get lostContexts(): ContextWriter[] {
    if (!this.#loss) return []
    const lost = this.#writers.slice(Math.min(this.copy.restorable, this.#loss.depth - 1))
    return lost.slice(lost.findLastIndex((writer) => !isContext(writer)) + 1).filter(isContext)
  }

  /** Why no test can run, if a checkpoint is lost. With `mayRestart`, one that a context can write again is not. */
  lossError(mayRestart: boolean): Error | undefined {
    const writer = this.#loss && this.#writers[this.#loss.depth - 1]
    if (!this.#loss || !writer || (mayRestart && isContext(writer))) return undefined
    const { culprit, reason } = this.#loss
    const { label } = this.#writers[this.copy.restorable] ?? writer
    return new LostCheckpointError(
      lines(
        `After ${culprit}, only a new copy would do for ${this.copies.original.label}, since ${reason}. A new copy would lack what ${label} has set up, so this was not run.`,
        "To rewind this one file as a whole, put `await isolateDatabase(process.env.DATABASE_URL, { rewind: 'file' })` at its top.",
        'Or make the schema in a `globalSetup`.',
      ),
    )
  }

  /** The user's code is about to run. */
  unsettle(): void {
    this.#isSettled = false
  }

  /** Gives all that has changed since the last checkpoint to a writer. Resolves to whether anything has. */
  async settle(writer: Writer): Promise<boolean> {
    const { length } = this.#writers
    await this.attempt(writer.label, async () => {
      // What outlives the running span must know that it was written on a lost checkpoint.
      const hasWritten = this.#loss
        ? !('isOver' in writer)
        : !this.#isSettled && (await this.copy.checkpoint())
      if (hasWritten) this.#writers.push(writer)
      this.#isSettled = true
    })
    return this.#writers.length > length
  }

  /** A context has started and written nothing. It takes over the rows of one that it replaces, and may need those of others. */
  noteReader(reader: ContextWriter): void {
    for (const [index, writer] of this.#writers.entries()) {
      if (!isContext(writer)) continue
      const isHeir =
        isOver(writer) && writer.context.definition.key === reader.context.definition.key
      if (isHeir) this.#writers[index] = { ...reader, readers: writer.readers }
      else if (!reader.context.isWithin(writer.context)) writer.readers.push(reader)
    }
  }

  /** The writers that have not ended, and whose rows a rewind would take away. */
  displaced(isIdle: IsIdle, isLeaving = isOver): Writer[] {
    return this.#writers
      .slice(this.#depth(isIdle, isLeaving))
      .flatMap((writer): Writer[] => (isContext(writer) ? [writer, ...writer.readers] : [writer]))
      .filter((writer) => !isOver(writer))
  }

  /** Undoes what is in no checkpoint, and the rows of the writers that have ended, as far as those can go. */
  async rewind(culprit: string, isIdle: IsIdle): Promise<void> {
    // Each test says so as it begins, so the end of each suite need not.
    if (this.#failure) return
    await this.attempt(culprit, async () => {
      const depth = this.#depth(isIdle, isOver)
      const isDue = this.#loss
        ? depth < this.#loss.depth
        : !this.#isSettled || depth < this.#writers.length
      if (isDue) await this.#returnTo(depth, this.#loss?.culprit ?? culprit)
      this.#writers.length = depth
      this.#isSettled = true
    })
  }

  /** Whether the original has been changed, so that nothing more may run. */
  get isAbandoned(): boolean {
    return this.#isAbandoned
  }

  abandon(reason: Error): void {
    this.#isAbandoned = true
    this.#failure = reason
  }

  /** Makes the copy what the original was, for the user. */
  becomeOriginal(): Promise<void> {
    this.#holdsOriginal = true
    this.copy.beginFile?.()
    return this.inTurn(() => this.copy.replace(0, `The harness has kept ${this.label}`))
  }

  /** The worker is ending. The next one replaces a copy that could not be released. */
  async release(isKept: boolean): Promise<void> {
    // Contexts may have written as they closed.
    if (this.#holdsOriginal) await this.becomeOriginal()
    else if (this.#failure) return
    await this.inTurn(async () => this.copy.release?.(isKept || this.#holdsOriginal)).catch(
      () => {},
    )
  }

  /** Runs work on the copy once all earlier work is done. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#queue(() => {
      const began = now()
      return onRealTimers(work).finally(() => (this.#spentMs += now() - began))
    })
  }

  /** Runs a step on the copy. If `culprit` has left work under way, the step is done and then throws. */
  attempt(culprit: string, step: () => Promise<void>): Promise<void> {
    return this.inTurn(async () => {
      if (this.#failure) throw this.#failure
      let leftOpen: LeftOpenError | undefined
      try {
        await step().catch((error: unknown) => {
          if (!(error instanceof LeftOpenError)) throw error
          leftOpen = error
          return step()
        })
      } catch (error) {
        throw (this.#failure ??= this.#failed(error))
      }
      if (!leftOpen) return
      throw new LeftOpenError(
        lines(
          `${culprit} left ${leftOpen.message} in ${this.label}, and that did not end within ${GRACE_MS} ms.`,
          'The harness has stopped it, and nothing of it reaches the next test. End each transaction in a `finally`, and await each query.',
        ),
      )
    })
  }

  /** How many checkpoints stay. A span's rows go at any cost, and a context's only past idle contexts. */
  #depth(isIdle: IsIdle, isLeaving: typeof isOver): number {
    const writers = this.#writers
    const first = writers.findIndex((writer) => isOver(writer) && !isContext(writer))
    let depth = first < 0 ? writers.length : first
    for (let index = depth - 1; index >= 0; index--) {
      const writer = writers[index] as Writer
      if (isLeaving(writer)) depth = index
      else if (!isContext(writer) || !isIdle(writer.context)) break
    }
    return depth
  }

  /** An undo in place keeps the connections. Whatever stops it, a new copy is the answer. */
  async #returnTo(depth: number, culprit: string): Promise<void> {
    const { copy } = this
    this.#loss = undefined
    try {
      await copy.rewind(depth, culprit)
    } catch (error) {
      if (error instanceof LeftOpenError) throw error
      const reason = this.#reasonOf(error)
      const isDdl = error instanceof SchemaChangedError
      if (depth > copy.restorable) return void (this.#loss = { depth, culprit, reason })
      const cause = isDdl ? `${culprit} changed the schema` : `After ${culprit}, ${reason}`
      await copy
        .replace(depth, `${cause}, so the harness has replaced ${this.label}`)
        .catch((failure: unknown) => Promise.reject((this.#failure = this.#failed(error, failure))))
      if (depth > copy.restorable) this.#loss = { depth: copy.restorable + 1, culprit, reason }
      if (isDdl) return
      noticeInRun(
        `${this.label} was replaced, since ${reason}.`,
        'No result depends on that, but it takes longer than a rewind in place, and may end connections.',
      )
    }
  }

  #reasonOf(error: unknown): string {
    return this.copies.original.conceal(messageOf(error))
  }

  #failed(error: unknown, ofReplacing?: unknown): Error {
    return new ContextError(
      lines(
        `isolateDatabase could not rewind ${this.label}: ${this.#reasonOf(error)}.`,
        ofReplacing
          ? `No further test runs on that copy, since no new one could be made either: ${this.#reasonOf(ofReplacing)}`
          : 'No further test runs on that copy.',
      ),
    )
  }
}
