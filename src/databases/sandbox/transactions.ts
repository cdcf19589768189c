import { runner } from '../../core/state/runner.js'
import type { Task } from '../../core/state/span.js'
import { noticeOnce } from '../../support/errors.js'
import { now } from '../../support/real-time.js'
import type { Conversation } from './conversation.js'
import { CONTROL, noticeDifference, type Difference, type Reader } from './differences.js'
import { rightsError, stalledError, uncontainedError } from './errors.js'
import type { Client, PgError } from './pg.js'
import type { Session, Trip } from './session.js'
import { isReadOnly, mayRaiseRights, noteSetting } from './settings.js'
import type { Statement } from './statements.js'
import type { Command, Outcome } from './wire.js'
import type { Direct } from './wires.js'

const SAVEPOINT = 'context_harness_transaction'

/** How long an open transaction must have done nothing to count as waiting for another client's statement. */
const JOIN_MS = 200
const STALL_MS = 2000

/** What a rollback leaves on a session. */
const OUTLASTS_ROLLBACK = /advisory_lock|^\s*prepare\b/i
const SETS_LOCALLY = /\bset\s+local\b|\bset_config\b/i

const LOCKS_ROWS = /\bfor\s+(no\s+key\s+|key\s+)?(update|share)\b/i

export interface Helpers {
  readonly direct: Direct
  readonly reader: Reader
}

/** A transaction of the application's, which is a savepoint. */
interface Open {
  readonly client: Client
  readonly restoreSettings: () => void
  /** For the client's own connection, once it commits. */
  readonly onCommit: (() => Promise<unknown>)[]
  isReadOnly: boolean
  lastActive: number
  hasWritten: boolean
  hasFailed: boolean
  hasSavepoints: boolean
  hasLocalSettings: boolean
}

/** Has the statements of several clients behave on one connection as they would on their own. */
export class Transactions {
  readonly #session: Session
  readonly #owner: Task
  readonly #direct: Direct
  readonly #reader: Reader
  #open: Open | undefined
  /** Clients whose transactions have failed beyond repair, and are rolled back already. */
  readonly #failed = new Map<Client, PgError>()
  #hasWritten = false

  constructor(session: Session, owner: Task, { direct, reader }: Helpers) {
    this.#session = session
    this.#owner = owner
    this.#direct = direct
    this.#reader = reader
  }

  get hasWritten(): boolean {
    return this.#hasWritten
  }

  /** The clients that are in a transaction. */
  get clients(): Client[] {
    return [...(this.#open ? [this.#open.client] : []), ...this.#failed.keys()]
  }

  /** How long a statement must still wait for another client's transaction. Throws if that is in vain. */
  timeToWait(client: Client, { kind }: Statement): number {
    const open = this.#open
    if (!open || open.client === client || this.#failed.has(client)) return 0
    if (!['begin', 'read', 'notify', 'other'].includes(kind)) return 0
    const canJoin = kind !== 'begin' && !open.hasFailed
    if (canJoin && kind === 'read' && !open.hasWritten) return 0
    const left = open.lastActive + (canJoin ? JOIN_MS : STALL_MS) - now()
    if (left > 0) return left
    if (!canJoin) throw stalledError(this.#owner.label, STALL_MS)
    if (open.hasWritten) {
      noticeOnce(
        this,
        `in ${this.#owner.label}, a statement ran beside another client's open transaction, and saw its uncommitted rows.`,
        "In the Postgres sandbox they share a connection. Use the transaction's client for that statement.",
      )
    }
    return 0
  }

  /** Runs one statement, or a cursor's next batch. Rejects with its error. */
  async run(conversation: Conversation, statement: Statement, isWhole: boolean): Promise<void> {
    const { client } = conversation
    const { kind, words } = statement
    const open = this.#open?.client === client ? this.#open : undefined
    const failure = this.#failed.get(client)
    const answer = (text: string): void => conversation.hear('commandComplete', { text })
    try {
      if (['begin', 'commit', 'rollback'].includes(kind) && !CONTROL.test(words))
        noticeDifference('a `BEGIN` or a `COMMIT` with unknown words', this.#owner.label)
      if (kind === 'two-phase') throw uncontainedError(this.#owner.label, words)
      if ((kind === 'commit' || kind === 'rollback') && (open ?? failure)) {
        const commits = kind === 'commit' && open?.hasFailed === false
        await (commits ? this.#commit(open) : this.rollBack(client))
        if (words.endsWith('and chain'))
          await this.#begin(client, open?.isReadOnly ? 'read only' : '')
        answer(commits ? 'COMMIT' : 'ROLLBACK')
      } else if (failure) throw abortedError(failure, words)
      else if (kind === 'begin') {
        if (!open) await this.#begin(client, words)
        answer(words.startsWith('start') ? 'START TRANSACTION' : 'BEGIN')
      } else if (kind === 'set transaction' && open) {
        // Transactions take turns, which every isolation level allows.
        if (words.includes('read only')) {
          await this.#make({ before: 'SET TRANSACTION READ ONLY' })
          open.isReadOnly = true
        }
        answer('SET')
      } else if (open || kind === 'read' || kind === 'other' || kind === 'notify') {
        await this.#send(conversation, statement, isWhole, open)
      } else {
        // What is left writes nothing, and the client's own connection has the right answer.
        answer((await this.#direct(client, statement.text)).command)
        if (kind === 'session') noteSetting(client, statement)
      }
    } finally {
      if (this.#open?.client === client) this.#open.lastActive = now()
    }
  }

  /** Ends a client's transaction, if it has one. */
  async rollBack(client: Client): Promise<void> {
    const open = this.#open
    this.#failed.delete(client)
    if (open?.client !== client) return
    this.#open = undefined
    await this.#session.rollBackTo(SAVEPOINT, this.#owner.label)
    open.restoreSettings()
  }

  #make(trip: Trip): Promise<Outcome> {
    return this.#session.make(trip, this.#owner.label)
  }

  async #begin(client: Client, words: string): Promise<void> {
    const readsOnly =
      words.includes('read only') || (isReadOnly(client) && !words.includes('read write'))
    const mode = readsOnly ? ';SET TRANSACTION READ ONLY' : ''
    await this.#make({ before: `SAVEPOINT ${SAVEPOINT};SET CONSTRAINTS ALL DEFERRED${mode}` })
    this.#open = {
      client,
      restoreSettings: this.#session.markSettings(),
      onCommit: [],
      isReadOnly: readsOnly,
      lastActive: now(),
      hasWritten: false,
      hasFailed: false,
      hasSavepoints: false,
      hasLocalSettings: false,
    }
  }

  async #commit(open: Open): Promise<void> {
    const { error } = await this.#make({
      before: `SET CONSTRAINTS ALL IMMEDIATE;RELEASE ${SAVEPOINT}`,
    })
    if (error) {
      await this.rollBack(open.client)
      throw error
    }
    this.#open = undefined
    if (open.hasLocalSettings) this.#session.forgetSettings()
    for (const send of open.onCommit) await send()
  }

  async #send(
    conversation: Conversation,
    statement: Statement,
    isWhole: boolean,
    own: Open | undefined,
  ): Promise<void> {
    const { client, hear, takesSocket } = conversation
    const { kind, text, words } = statement
    if (OUTLASTS_ROLLBACK.test(text)) this.#session.retire()
    const mayReset = /role|authorization/i.test(text)
    if (mayReset && mayRaiseRights(client, await this.#session.account(this.#owner.label), text))
      throw rightsError(this.#owner.label)
    const differences = this.#differencesOf(client, statement, own)
    for (const each of differences) noticeDifference(each, this.#owner.label)
    const base: Trip = { client, isGuarded: !own }
    const early = takesSocket ? await this.#make(base) : undefined
    const batch = early?.error ? [] : conversation.takeBatch(this.#session.socket)
    if (conversation.isOver) return
    const commands: Command[] = isWhole ? batch : [['query', text]]
    const outcome = early?.error
      ? early
      : await this.#make({ client, isGuarded: !own, commands, hear, isPrepared: takesSocket })

    const { error, wrote, status } = outcome
    this.#hasWritten ||= wrote
    if (own) {
      own.hasWritten ||= wrote
      own.hasFailed = status === 'E'
      own.hasSavepoints ||= kind === 'savepoint' && !error
      own.hasLocalSettings ||= SETS_LOCALLY.test(text)
    } else if (SETS_LOCALLY.test(text) && differences.length === 0) this.#session.forgetSettings()
    if (wrote && runner.lastingFixture)
      noticeDifference('a write of a fixture that outlives its test', this.#owner.label)
    if (error) {
      if (own && !own.hasSavepoints) {
        await this.rollBack(client)
        this.#failed.set(client, error)
      }
      const isUncontained = !own && (error.code === '25001' || error.code === '2D000')
      throw isUncontained ? uncontainedError(this.#owner.label, words, error.code) : error
    }

    if (kind !== 'notify' && kind !== 'session') return
    const send = async (): Promise<void> => {
      await this.#direct(client, text, isWhole ? conversation.values : undefined)
      if (kind === 'session') noteSetting(client, statement)
    }
    if (own) own.onCommit.push(send)
    else await send()
  }

  #differencesOf(client: Client, { text, words }: Statement, own: Open | undefined): Difference[] {
    const { differences, mayWrite } = this.#reader.read(client, text)
    const beside = own ? undefined : this.#open
    if (beside && (mayWrite || /^(create|alter|drop|copy|call)\b/.test(words)))
      differences.push('a write beside an open transaction')
    if (beside && LOCKS_ROWS.test(text)) differences.push('a row lock beside an open transaction')
    if (beside?.hasLocalSettings)
      differences.push('a statement beside a transaction with local settings')
    if (!own && /^lock\b/.test(words)) differences.push('an advisory lock or a `LOCK`')
    if (own?.onCommit.length && words.startsWith('rollback'))
      differences.push('a `ROLLBACK TO` after a `SET` or a `NOTIFY`')
    return differences
  }
}

/** What the server answers in a transaction that has failed, and has no savepoint to go back to. */
function abortedError(like: PgError, words: string): Error {
  const [code, message] = words.startsWith('rollback')
    ? ['3B001', 'savepoint does not exist']
    : ['25P02', 'current transaction is aborted, commands ignored until end of transaction block']
  const error = Object.setPrototypeOf(
    new Error(message),
    Object.getPrototypeOf(like) as object,
  ) as Error
  return Object.assign(error, { name: 'error', severity: 'ERROR', code })
}
