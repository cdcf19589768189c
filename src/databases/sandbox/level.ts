import type { Span } from '../../core/state/span.js'
import type { Conversation } from './conversation.js'
import { noticeDifference } from './differences.js'
import { lateError, noTurnError, uncontainedError } from './errors.js'
import type { Client } from './pg.js'
import type { Session } from './session.js'
import { Signal } from './signal.js'
import { piecesOf, type Statement } from './statements.js'
import { Transactions, type Helpers } from './transactions.js'

const SAVEPOINT = 'context_harness_level'

/** How long a test waits while one other keeps their suite's connection. Below Vitest's limit for a hook. */
const TURN_MS = 8000

/** One test's or suite's rows in one database: a session of its own, or a savepoint in its suite's. */
export class Level {
  readonly #span: Span
  readonly #outer: Level | undefined
  readonly #helpers: Helpers
  readonly #transactions: Transactions
  readonly #changed = new Signal()
  /** The level that has the turn on this one's rows. */
  #inner: Level | undefined
  /** Set once its savepoint exists. */
  #restoreSettings: (() => void) | undefined
  #isOver = false

  constructor(
    readonly session: Session,
    span: Span,
    helpers: Helpers,
    outer?: Level,
  ) {
    this.#span = span
    this.#outer = outer
    this.#helpers = helpers
    this.#transactions = new Transactions(session, span.owner, helpers)
  }

  get hasWritten(): boolean {
    return this.#transactions.hasWritten
  }

  /** The clients that are in a transaction. */
  get inTransaction(): Client[] {
    return this.#transactions.clients
  }

  /** Whether it has anything that the tests within it must see. A function may write, so the server is asked. */
  async hasRows(): Promise<boolean> {
    if (this.#outer || this.hasWritten || this.inTransaction.length > 0) return true
    const asking = this.session.serially(() =>
      this.session.ask('SELECT txid_current_if_assigned()'),
    )
    return Boolean(await asking.catch(() => false))
  }

  /** A level within this one, once the one before it has ended. */
  async nest(span: Span): Promise<Level> {
    while (this.#inner) {
      if (!(await this.#changed.wait(TURN_MS)))
        throw noTurnError(span.owner.label, this.#span.owner.label, TURN_MS)
    }
    return (this.#inner = new Level(this.session, span, this.#helpers, this))
  }

  /** Takes a query through to its end. Rejects with its error. */
  async run(conversation: Conversation): Promise<void> {
    const { text, values, takesSocket } = conversation
    const pieces = piecesOf(text)
    const [{ kind, words }] = pieces as [Statement]
    if (pieces.length > 1 && takesSocket) throw uncontainedError(this.#span.owner.label, words)
    if (pieces.length > 1 && !values?.length) {
      return this.#runInPieces(conversation, pieces)
    }
    // The server refuses several statements in a query that has values, and must be left to.
    const whole: Statement = { text, words, kind: pieces.length > 1 ? 'other' : kind }
    while (!conversation.isOver) {
      await this.#inTurn(conversation, whole, true)
      if (conversation.isLastBatch) break
      await conversation.waitForBatch()
    }
  }

  /** A client has closed, which ends its transaction. */
  async forget(client: Client): Promise<void> {
    if (!this.inTransaction.includes(client) || this.#isOver) return
    await this.session.serially(() => this.#transactions.rollBack(client)).catch(() => {})
    this.#changed.send()
  }

  /** Rolls its rows back. */
  async end(): Promise<void> {
    if (this.#isOver) return
    this.#isOver = true
    this.#changed.send()
    await this.#inner?.end()
    const { session } = this
    if (session.isBusy) await session.interrupt()
    const outer = this.#outer
    if (!outer) return session.serially(() => session.end())
    // If the connection is lost, the next to use it is told.
    await session.serially(() => this.#rollBack()).catch(() => {})
    outer.#inner = undefined
    outer.#changed.send()
  }

  /** The server would make one transaction of the statements that no `BEGIN` precedes. */
  async #runInPieces(conversation: Conversation, pieces: readonly Statement[]): Promise<void> {
    let hasLoose = false
    const warn = (): void =>
      noticeDifference(
        'a failure or a `ROLLBACK` among several statements in one query',
        this.#span.owner.label,
      )
    try {
      for (const piece of pieces) {
        const isLoose = !this.inTransaction.includes(conversation.client) && piece.kind !== 'begin'
        if (hasLoose && piece.kind === 'rollback') warn()
        await this.#inTurn(conversation, piece, false)
        hasLoose = piece.kind !== 'commit' && (hasLoose || isLoose)
      }
    } catch (error) {
      if (hasLoose) warn()
      throw error
    }
  }

  async #rollBack(): Promise<void> {
    if (!this.#restoreSettings) return
    await this.session.rollBackTo(SAVEPOINT, this.#span.owner.label)
    this.#restoreSettings()
  }

  async #inTurn(conversation: Conversation, statement: Statement, isWhole: boolean): Promise<void> {
    const { session } = this
    const { label } = this.#span.owner
    for (;;) {
      const before = session.enter()
      let waiting: Promise<unknown>
      try {
        if (before) await before
        if (this.#isOver) throw lateError(label)
        if (conversation.isOver) return
        const ms = this.#inner
          ? TURN_MS
          : this.#transactions.timeToWait(conversation.client, statement)
        if (ms === 0) {
          if (this.#outer && !this.#restoreSettings) {
            await session.make({ before: `SAVEPOINT ${SAVEPOINT}` }, label)
            this.#restoreSettings = session.markSettings()
          }
          try {
            return await this.#transactions.run(conversation, statement, isWhole)
          } finally {
            this.#changed.send()
          }
        }
        // The wait begins inside the turn, so that no change is missed.
        waiting = this.#changed.wait(ms)
      } finally {
        session.leave()
      }
      await waiting
    }
  }
}
