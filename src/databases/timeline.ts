import type { RunningContext } from '../core/state/running-context.js'
import type { Contexts } from '../isolation/parts.js'
import { ContextError, lines, throwAll } from '../support/errors.js'
import type { Database } from './database.js'
import { isContext, isOver, type ContextWriter, type Span, type Writer } from './writers.js'

/** Follows who is writing, and has each writer's rows last as long as the writer does. It knows no database. */
export class Timeline {
  readonly databases: Database[] = []
  readonly #cache: { readonly contexts: Contexts }
  /** The running file, suites and test, the outermost first. */
  #spans: Span[] = []
  /** The contexts that the running file has asked for. */
  #used = new WeakSet<RunningContext>()
  #usesContext = false
  /** The fixtures whose rows had to go with those of a test or a suite. */
  #lost: { fixture: Writer; cause: string }[] = []
  /** What has gone wrong where nobody could be told. It fails the running span. */
  readonly #errors: unknown[] = []
  #unfinished: Span | undefined
  #isRewinding = false

  constructor(cache: { readonly contexts: Contexts }) {
    this.#cache = cache
  }

  get file(): Span | undefined {
    return this.#spans[0]
  }

  get usesContext(): boolean {
    return this.#usesContext
  }

  get hasLostFixture(): boolean {
    return this.#lost.some(({ fixture }) => fixture.kind === 'fixture' && !fixture.file)
  }

  /** Removes what the last file has left, even if it never ran, and the rows of contexts that this one does not use. */
  async beginFile(label: string): Promise<void> {
    const last = this.file?.label ?? 'the last file'
    for (const span of this.#spans.splice(0)) span.isOver = true
    this.#unfinished = undefined
    this.#used = new WeakSet()
    this.#usesContext = false
    for (const { copy } of this.databases) copy.beginFile?.()
    this.#unsettle()
    try {
      for (const { context } of this.#idleContexts())
        if (!this.#cache.contexts.mayBeUsed(context)) context.markDirty(unwantedBy(label))
      await this.#rewind(this.databases, last)
      this.#assertUsable()
    } finally {
      this.#spans = [{ kind: 'file', label, mayWrite: true, isOver: false }]
      this.#unsettle()
    }
  }

  /** Runs a file, a suite or a test, and then removes its rows. If `run` says 'unfinished', that waits for `finish`. */
  async within(span: Span, run: () => Promise<'unfinished' | void>): Promise<void> {
    await this.finish()
    this.#assertUsable()
    if (span !== this.file) {
      if (span.mayWrite) this.#assertNoLoss(true)
      await this.#settle(this.databases.filter((database) => database.rewindsTestsOf(this.file)))
      this.#spans.push(span)
    }
    this.#resume()
    const outcome = await run().catch((error: unknown) => this.#report(error))
    if (this.#unfinished) await this.finish()
    if (outcome === 'unfinished') this.#unfinished = span
    else await this.#leave(span)
    throwAll(this.#errors.splice(0), `Several things went wrong in ${span.label}.`)
  }

  /** Ends a test whose code has gone on after its outermost hook. */
  async finish(): Promise<void> {
    const span = this.#unfinished
    this.#unfinished = undefined
    if (span) await this.#leave(span)
  }

  /**
   * Begins a writer that outlives the running span. The result ends it, with nothing if its rows are to go.
   * Neither fails, since a context's start would take the blame, and nobody would close the context.
   */
  async interrupt(): Promise<(writer?: Writer) => Promise<void>> {
    if (this.#isRewinding || !this.file) return async () => {}
    const report = (error: unknown): void => this.#report(error)
    await this.#settle(this.databases).catch(report)
    this.#unsettle()
    return async (writer) => {
      await each(this.databases, async (database) => {
        if (!writer) await this.#rewindOne(database, 'a context that has closed')
        else if (!(await database.settle(writer)) && isContext(writer)) database.noteReader(writer)
      }).catch(report)
      this.#resume()
    }
  }

  noteUse({ lineage }: RunningContext): void {
    for (const context of lineage) this.#used.add(context)
    this.#usesContext = true
  }

  /** Closes the idle contexts that have rows, so that what comes next finds the database as a new worker would. */
  async makeWay(isSpared: (context: RunningContext, isUsed: boolean) => boolean): Promise<void> {
    const unwanted = this.#idleContexts().filter(
      ({ context }) => !isSpared(context, this.#used.has(context)),
    )
    const span = this.#spans.at(-1)
    if (unwanted.length === 0 || !span) return
    await this.#settle(this.databases)
    const isLeaving = (writer: Writer): boolean =>
      isOver(writer) || unwanted.some((each) => each === writer)
    for (const database of this.databases) {
      for (const writer of database.displaced(this.#cache.contexts.isIdle, isLeaving))
        if (isContext(writer)) writer.context.markDirty(unwantedBy(span.label))
    }
    await this.#rewind(this.databases, span.label).finally(() => this.#unsettle())
  }

  /** Throws if a test would see rows that it should not, or would miss some. */
  async check(): Promise<void> {
    await this.makeWay((_, isUsed) => isUsed)
    this.#assertNoLoss(false)
    for (const { writers, label } of this.databases) {
      const isStray = (writer: Writer): boolean =>
        isContext(writer) && (isOver(writer) || !this.#used.has(writer.context))
      const index = writers.findIndex(isStray)
      if (index >= 0) throw strayError(label, writers.slice(index))
    }
    this.#lost = this.#lost.filter(({ fixture }) => !isOver(fixture))
    const [lost] = this.#lost
    if (lost) throw lostError(lost.fixture, lost.cause)
  }

  async #leave(span: Span): Promise<void> {
    span.isOver = true
    this.#resume()
    const own = this.databases.filter((database) => database.writerAmong(this.#spans) === span)
    await this.#rewind(own, span.label).catch((error: unknown) => this.#report(error))
    this.#spans.pop()
  }

  /** The running span goes on. If it has no code of its own, background work is not taken for its writes. */
  #resume(): void {
    if (this.#spans.at(-1)?.mayWrite !== false) this.#unsettle()
  }

  #report(error: unknown): void {
    if (!this.#errors.includes(error)) this.#errors.push(error)
  }

  #unsettle(): void {
    for (const database of this.databases) database.unsettle()
  }

  #assertUsable(): void {
    for (const { failure } of this.databases) if (failure) throw failure
  }

  #assertNoLoss(mayRestart: boolean): void {
    const [error] = this.databases.flatMap((database) => database.lossError(mayRestart) ?? [])
    if (error) throw error
  }

  #idleContexts(): ContextWriter[] {
    return this.databases
      .flatMap(({ writers }) => writers.filter(isContext))
      .filter((writer) => !isOver(writer) && this.#cache.contexts.isIdle(writer.context))
  }

  #settle(databases: readonly Database[]): Promise<void> {
    return each(databases, (database) => database.settle(database.writerAmong(this.#spans) as Span))
  }

  /** The contexts that are to lose their rows close first, since their close hooks may need those. */
  async #rewind(databases: readonly Database[], culprit: string): Promise<void> {
    const isDirty = (writer: Writer): boolean => isContext(writer) && !writer.context.isFit
    const isLeaving = (writer: Writer): boolean =>
      isOver(writer) ||
      (isDirty(writer) && this.#cache.contexts.isIdle((writer as ContextWriter).context))
    for (const database of databases)
      this.#displace(database.displaced(this.#cache.contexts.isIdle, isLeaving), culprit)
    if (this.#idleContexts().some(isDirty)) {
      this.#isRewinding = true
      this.#unsettle()
      await this.#cache.contexts.sweep().finally(() => (this.#isRewinding = false))
    }
    const fit = this.#idleContexts().filter(({ context }) => context.isFit)
    await each(databases, (database) => this.#rewindOne(database, culprit))
    // Once the contexts whose schema is lost have closed, the copy can go further back.
    if (fit.some(isDirty)) await this.#rewind(databases, culprit)
  }

  async #rewindOne(database: Database, culprit: string): Promise<void> {
    this.#displace(database.displaced(this.#cache.contexts.isIdle), culprit)
    await database.rewind(culprit, this.#cache.contexts.isIdle)
    this.#displace(database.lostContexts, culprit)
  }

  #displace(writers: readonly Writer[], cause: string): void {
    for (const writer of writers) {
      if (isContext(writer))
        writer.context.markDirty(
          `because the rows of its start were rewound with those of ${cause}`,
        )
      else this.#lost.push({ fixture: writer, cause })
    }
  }
}

/** Works on all databases at once, and waits for all even if one fails. */
async function each(
  databases: readonly Database[],
  work: (database: Database) => Promise<unknown>,
): Promise<void> {
  const results = await Promise.allSettled(databases.map(work))
  const errors = results.flatMap((result): unknown =>
    result.status === 'rejected' ? result.reason : [],
  )
  throwAll(errors, 'Several databases failed.')
}

const unwantedBy = (label: string): string => `because ${label} must not see the rows of its start`

function strayError(database: string, [stray, ...later]: readonly Writer[]): Error {
  const above = later.find((writer) => !isContext(writer)) ?? later[0]
  const why = stray && isOver(stray) ? 'has closed' : 'is not one that this file uses'
  return new ContextError(
    lines(
      `${stray?.label} ${why}, but what it wrote as it started is still in ${database}.`,
      `That cannot be removed without what ${above?.label ?? 'another writer'} has written since.`,
      "To part them, move the context's writes to a `globalSetup`, or make the others in `beforeEach`, after the context is bound.",
    ),
  )
}

function lostError({ label }: Writer, cause: string): Error {
  return new ContextError(
    lines(
      `What ${label} wrote was rewound with the rows of ${cause}, which had written before the fixture was set up.`,
      'To part them, have the fixture set up before anything else writes: use it in a `test.beforeAll` at the top of the file.',
    ),
  )
}
