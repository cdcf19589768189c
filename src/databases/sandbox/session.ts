import type { Span } from '../../core/state/span.js'
import { now, withDeadline } from '../../support/real-time.js'
import { connectError, lockError, lostError, roleError } from './errors.js'
import { databaseOf, type Client, type Connection, type PgError } from './pg.js'
import {
  hasOwnLockTimeout,
  isReadOnly,
  LOCK_WAIT_MS,
  settingsOf,
  type Account,
} from './settings.js'
import type { Command, Hear, Outcome, Wire } from './wire.js'
import type { Wires } from './wires.js'

const STATEMENT = 'context_harness_statement'
const CANCEL_MS = 2000

/**
 * At a commit the server runs this cursor's query, which fails. So it refuses any `COMMIT` that the sandbox has
 * not recognised. Outside a transaction of the application's, each statement is checked as at a commit.
 */
const BEGIN = `BEGIN READ WRITE;
  DECLARE context_harness_guard CURSOR WITH HOLD FOR SELECT current_setting('context_harness.never_commits');
  SET CONSTRAINTS ALL IMMEDIATE`

/** One trip to the server. */
export interface Trip {
  /** Statements of the sandbox's own, which go first. */
  readonly before?: string
  /** Whose settings the commands need. */
  readonly client?: Client
  /** Whether a failure must leave the transaction usable. */
  readonly isGuarded?: boolean
  /** Whether an earlier trip has seen to all that, so that only the commands are sent. */
  readonly isPrepared?: boolean
  readonly commands?: readonly Command[]
  readonly hear?: Hear
}

/** The real transaction on one connection. It is never committed. A suite's tests may all be in it. */
export class Session {
  readonly database: string
  readonly #wires: Wires
  readonly #first: Client
  #wire: Wire | undefined
  #loss: Error | undefined
  /** Those who wait for their turn. It is there while somebody has the turn. */
  #queue: (() => void)[] | undefined
  /** Whether the last statement's savepoint is still there. The next trip releases it. */
  #hasStatement = false
  /** The settings that are in force, as the statements that made them. Empty if that is unknown. */
  #settings: string | undefined
  #isReusable = true

  constructor(
    wires: Wires,
    client: Client,
    /** The outermost test or suite that is in it. */
    readonly span: Span,
  ) {
    this.#wires = wires
    this.#first = client
    this.database = databaseOf(client)
  }

  get socket(): Connection | undefined {
    return this.#wire?.connection
  }

  get isBusy(): boolean {
    return this.#wire?.isBusy ?? false
  }

  /** Takes the turn, without which nobody may make a trip. Returns a promise if that must wait. */
  enter(): Promise<void> | undefined {
    const queue = this.#queue
    this.#queue ??= []
    return queue && new Promise((resolve) => queue.push(resolve))
  }

  leave(): void {
    const next = this.#queue?.shift()
    if (next) next()
    else this.#queue = undefined
  }

  /** Runs `work` in a turn of its own. */
  async serially<T>(work: () => Promise<T>): Promise<T> {
    await this.enter()
    return work().finally(() => this.leave())
  }

  /** Returns a function that notes that the server has gone back to the settings of now. */
  markSettings(): () => void {
    const settings = this.#settings
    return () => void (this.#settings = settings)
  }

  forgetSettings(): void {
    this.#settings = ''
  }

  /** Something was done that a rollback does not undo. */
  retire(): void {
    this.#isReusable = false
  }

  /** Resolves with the statement's error, if any. Rejects if the connection is gone. */
  async make(trip: Trip, label: string): Promise<Outcome> {
    const began = now()
    const restoreSettings = this.markSettings()
    const outcome = await this.#send(trip, label)
    const { error, isEarly, status } = outcome
    if (status === 'I')
      throw this.lose(
        'a statement has ended its transaction, in a spelling that the sandbox does not know. isolateDatabase reads no SQL',
      )
    if (!error) return outcome
    if (trip.isGuarded) {
      this.#hasStatement = false
      await this.#send({ before: `ROLLBACK TO ${STATEMENT}` }, label)
      this.#hasStatement = true
      if (trip.isPrepared) this.forgetSettings()
      else restoreSettings()
    }
    const hasOwnLimit = trip.client && hasOwnLockTimeout(trip.client)
    const hasWaited = error.code === '55P03' && now() - began >= LOCK_WAIT_MS && !hasOwnLimit
    if (hasWaited || error.code === '40P01') outcome.error = lockError(label, error.code ?? '')
    else if (isEarly && trip.client)
      outcome.error = roleError(label, this.#wire?.account.user ?? '', error)
    return outcome
  }

  /** How its connection is logged in, which it opens if need be. */
  async account(label: string): Promise<Account> {
    if (!this.#wire) await this.make({}, label)
    return (this.#wire as Wire).account
  }

  /** Goes back to a savepoint, even from a failure, and drops it. */
  async rollBackTo(savepoint: string, label: string): Promise<void> {
    this.#hasStatement = false
    await this.make({ before: `ROLLBACK TO ${savepoint};RELEASE ${savepoint}` }, label)
  }

  /** The first value of a query of the sandbox's own. */
  async ask(query: string): Promise<unknown> {
    let value: unknown
    const hear: Hear = (name, { fields }) => void (name === 'dataRow' && (value = fields?.[0]))
    await this.make({ isGuarded: true, commands: [['query', query]], hear }, this.span.owner.label)
    return value
  }

  /** Stops the running statement, or else the connection. */
  async interrupt(): Promise<void> {
    await this.#wire?.cancel()
    await withDeadline(
      this.serially(async () => {}),
      CANCEL_MS,
    ).catch(() => this.lose('a statement did not stop when it was cancelled'))
  }

  /** Closes the connection. Returns the error that each later trip gets. */
  lose(why: string, code?: string): Error {
    void this.#wire?.close()
    return (this.#loss ??= lostError(this.span.owner.label, this.database, why, code))
  }

  /** Rolls everything back, and gives the connection up. */
  async end(): Promise<void> {
    const wire = this.#wire
    this.#wire = undefined
    this.#loss ??= lostError(this.span.owner.label, this.database, 'it has ended')
    if (!wire) return
    const outcome = await withDeadline(wire.send(['ROLLBACK']), CANCEL_MS).catch(() => undefined)
    const isClean = outcome?.status === 'I' && this.#isReusable
    await (isClean ? this.#wires.giveBack(this.database, wire) : wire.close())
  }

  async #send(trip: Trip, label: string): Promise<Outcome> {
    if (this.#loss) throw this.#loss
    const isFirst = !this.#wire
    const idle = isFirst ? this.#wires.takeIdle(this.#first) : undefined
    const wire = (this.#wire ??= idle ?? (await this.#connect(label)))
    const { answers } = wire
    try {
      return await wire.send(
        trip.isPrepared ? [] : this.#preludeOf(trip, wire, isFirst),
        trip.commands,
        trip.hear,
      )
    } catch (error) {
      if (!idle || wire.answers > answers)
        throw this.lose((error as Error).message, (error as PgError).code)
      // It had died while it was idle.
      void wire.close()
      this.#wire = undefined
      this.#hasStatement = false
      this.#settings = undefined
      return this.#send(trip, label)
    }
  }

  async #connect(label: string): Promise<Wire> {
    const wire = await this.#wires.open(this.#first).catch((error: unknown) => {
      throw connectError(label, this.database, error)
    })
    if (!this.#loss) return wire
    await wire.close()
    throw this.#loss
  }

  #preludeOf({ before, client, isGuarded = false }: Trip, wire: Wire, isFirst: boolean): string[] {
    const parts: string[] = []
    if (isFirst) parts.push(BEGIN)
    if (this.#hasStatement) parts.push(`RELEASE ${STATEMENT}`)
    if (before) parts.push(before)
    if (isGuarded) parts.push(`SAVEPOINT ${STATEMENT}`)
    this.#hasStatement = isGuarded
    const settings = client && settingsOf(client, wire.account)
    if (settings && settings !== this.#settings) {
      if (this.#settings !== undefined)
        parts.push('RESET SESSION AUTHORIZATION;RESET ROLE;RESET ALL')
      parts.push((this.#settings = settings))
    }
    // This ends with the statement's savepoint.
    if (isGuarded && client && isReadOnly(client)) parts.push('SET TRANSACTION READ ONLY')
    return parts
  }
}
