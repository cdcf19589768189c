import { withDeadline } from '../../support/real-time.js'
import { UNSANDBOXED } from '../drivers/postgres/connection.js'
import type { Client, ClientClass, Connection, Message, PgError, Sending } from './pg.js'
import { pipelinedSavepoints } from './pipelined-savepoints.js'
import type { Account } from './settings.js'

/** A call on a connection, such as `['query', text]`. */
export type Command = readonly [method: Sending, argument?: unknown]

/** Whether the server answers it with "ready". */
export const isAnswered = ([method]: Command): boolean => method === 'query' || method === 'sync'

/** Gets the server's messages for some commands, but for an error and the final "ready". */
export type Hear = (name: string, message: Message) => void

export interface Outcome {
  /** Whether the server is idle, in a transaction, or in one that has failed. */
  status: Message['status']
  error?: PgError
  /** Whether that error is the prelude's. */
  isEarly?: boolean
  wrote: boolean
}

interface Exchange {
  readonly outcome: Outcome
  readonly hear: Hear | undefined
  /** How many "ready" messages are to come. */
  left: number
  readonly hasCommands: boolean
  /** How many pipelined savepoints are still to be answered. */
  pipelined: number
  resolve(outcome: Outcome): void
  reject(error: Error): void
}

const WAIT_MS = 2000
const CONNECT_MS = 4000

/** What follows a `ROLLBACK` that the sandbox has not recognised must not be able to write. */
const PREPARE = `SELECT set_config('default_transaction_read_only', 'on', false), current_setting('is_superuser') AS is_superuser`

/** Events of the socket, as against messages of the server. */
const OF_SOCKET = new Set(['error', 'end', 'newListener', 'removeListener', 'message'])

/**
 * A connection of the sandbox's own. `pg` only logs it in. It is then driven from here, since a client
 * sends one query at a time, and a savepoint around each would double the round trips.
 */
export class Wire {
  readonly account: Account
  readonly #client: Client
  #exchange: Exchange | undefined
  #death: PgError | undefined
  #answers = 0

  private constructor(client: Client, isSuperuser: boolean) {
    this.#client = client
    this.account = { user: client.connectionParameters.user, isSuperuser }
    const emit = client.connection.emit.bind(client.connection)
    client.connection.emit = (name: string, message: Message) =>
      this.#exchange && !OF_SOCKET.has(name)
        ? (this.#receive(this.#exchange, name, message), true)
        : emit(name, message)
    client.on('error', (error: Error) => this.#die(error))
    client.on('end', () => this.#die(new Error('The connection has ended.')))
  }

  /** Logs in as the given client has. */
  static async open(Class: ClientClass, like: Client): Promise<Wire> {
    const { host, port, database, user, ssl, sslnegotiation, application_name } =
      like.connectionParameters
    const login = { host, port, database, user, password: like.password }
    const client = new Class({ ...login, ssl, sslnegotiation, application_name })
    Object.assign(client, { [UNSANDBOXED]: true }).on('error', () => {})
    try {
      await withDeadline(client.connect(), CONNECT_MS)
      const { rows } = (await withDeadline(client.query(PREPARE), CONNECT_MS)) as {
        rows: { is_superuser: string }[]
      }
      return new Wire(client, rows[0]?.is_superuser === 'on')
    } catch (error) {
      client.connection.stream.destroy()
      throw error
    }
  }

  get isAlive(): boolean {
    return this.#death === undefined
  }

  get isBusy(): boolean {
    return this.#exchange !== undefined
  }

  /** How many times the server has said that it is ready. */
  get answers(): number {
    return this.#answers
  }

  get connection(): Connection {
    return this.#client.connection
  }

  /** Sends statements of the sandbox's and a caller's commands in one write. Rejects if it dies. */
  send(
    prelude: readonly string[],
    commands: readonly Command[] = [],
    hear?: Hear,
  ): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      if (this.#death) throw this.#death
      const hasCommands = commands.length > 0
      const savepoints =
        hasCommands && commands[0]?.[0] !== 'query' ? pipelinedSavepoints(prelude) : undefined
      const hasQuery = !savepoints && (prelude.length > 0 || !hasCommands)
      const all: readonly Command[] = hasQuery
        ? [['query', prelude.join(';')], ...commands]
        : commands
      this.#exchange = {
        outcome: { status: undefined, wrote: false },
        hear,
        left: all.filter(isAnswered).length,
        hasCommands,
        pipelined: savepoints ? prelude.length : 0,
        resolve,
        reject,
      }
      const { connection } = this
      connection.stream.cork()
      for (const bytes of savepoints ?? []) connection.stream.write(bytes)
      for (const [method, argument] of all) connection[method](argument)
      connection.stream.uncork()
    })
  }

  /** Stops the running statement. Closing the socket would leave it running, with its locks. */
  async cancel(): Promise<void> {
    const { connection, processID, secretKey, connectionParameters } = this.#client
    const { host, port } = connectionParameters
    const side = new (connection.constructor as new () => Connection)()
    const done = new Promise((resolve) => side.on('end', resolve).on('error', resolve))
    side.on('connect', () => side.cancel(processID, secretKey))
    if (host.startsWith('/')) side.connect(`${host}/.s.PGSQL.${port}`)
    else side.connect(port, host)
    await withDeadline(done, WAIT_MS).catch(() => {})
    side.stream.destroy()
  }

  /** The server rolls back what is open. */
  async close(): Promise<void> {
    const isGraceful = this.isAlive && !this.isBusy
    this.#die(new Error('The sandbox has closed it.'))
    if (isGraceful) await withDeadline(this.#client.end(), WAIT_MS).catch(() => {})
    this.connection.stream.destroy()
  }

  #receive(exchange: Exchange, name: string, message: Message): void {
    const { outcome } = exchange
    const isPrelude = exchange.left > 1 || !exchange.hasCommands || exchange.pipelined > 0
    if (name === 'errorMessage') {
      if (!outcome.error) Object.assign(outcome, { error: message, isEarly: isPrelude })
    } else if (name === 'readyForQuery') {
      this.#answers++
      outcome.status = message.status
      if (--exchange.left > 0) return
      this.#exchange = undefined
      exchange.resolve(outcome)
    } else if (!isPrelude) {
      if (name === 'commandComplete') outcome.wrote ||= isWrite(message.text ?? '')
      exchange.hear?.(name, message)
    } else if (name === 'commandComplete' && exchange.pipelined > 0) exchange.pipelined--
  }

  #die(error: PgError): void {
    const exchange = this.#exchange
    // The server's last error says more than the socket's.
    this.#death ??= exchange?.outcome.error ?? error
    this.#exchange = undefined
    exchange?.reject(this.#death)
  }
}

/** Goes by a command's tag, such as `INSERT 0 1`. */
function isWrite(tag: string): boolean {
  return !/^(SELECT|SHOW|SET|RESET|FETCH|EXPLAIN|LOCK|NOTIFY|SAVEPOINT|RELEASE|ROLLBACK)\b| 0$/.test(
    tag,
  )
}
