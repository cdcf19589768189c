import type { Socket } from 'node:net'
import { messageOf } from '../../../support/errors.js'
import { withDeadline } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import { ANSWER_MS, CONNECT_MS, connectError, loadPeer, ServerError } from '../driver.js'
import { attemptsFor } from './urls.js'

export type Row = readonly string[]

interface Result {
  readonly command: string
  readonly rows: Row[]
}

/** As much of `pg` as is needed, so that the package needs none of its types. */
interface Client {
  readonly connection: { readonly stream: Socket }
  on(event: 'error', listener: () => void): void
  connect(): Promise<unknown>
  query(query: { text: string; rowMode: 'array' }): Promise<Result | Result[]>
  end(): Promise<void>
}

interface Failure extends Error {
  readonly code?: string
  readonly severity?: string
  readonly routine?: string
  readonly table?: string
}

export const APPLICATION_NAME = 'context-harness'

export const literal = (text: string): string => `E'${text.replaceAll(/['\\]/g, '\\$&')}'`
export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`
/** For numbers and tuple ids, which need no escapes. */
export const arrayOf = (items: Iterable<string | number>): string =>
  `'{${[...items].map((item) => `"${item}"`).join()}}'`

/** What a role, a database or the URL may have set, and must not hold for the harness. */
const SETTINGS = {
  role: 'none',
  statement_timeout: '0',
  transaction_timeout: '0',
  idle_session_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  lock_timeout: '0',
  default_transaction_read_only: 'off',
  default_transaction_isolation: 'read committed',
  standard_conforming_strings: 'on',
  client_min_messages: 'error',
  jit: 'off',
}

/** Past this many prepared statements, a connection drops them all. */
const MAX_PREPARED = 200
const NO_TLS = 'does not support SSL'

/** The server has refused a statement, and the connection is still good. */
export class Refusal extends ServerError {
  readonly code: string
  readonly table: string | undefined

  constructor({ code = '', message, routine, table }: Failure) {
    // Errors about data, and those that the application's functions raise, may quote a value.
    const isRaised = routine === 'exec_stmt_raise' || /^(P0|38|39)/.test(code)
    const reason = isRaised
      ? "one of the schema's functions raised an error"
      : code.startsWith('22')
        ? 'a value does not fit its type or a function'
        : message
    super(`${reason} (error ${code})`)
    this.code = code
    this.table = table
  }

  /** Whether it has only given way to another session's lock. */
  get isLocked(): boolean {
    return this.code === '55P03' || this.code === '40P01'
  }
}

/** A connection of the harness's own. */
export class Connection {
  readonly database: string
  readonly #client: Client
  /** The names of the prepared statements, by their text. */
  readonly #prepared = new Map<string, string>()
  #statements = 0

  private constructor(client: Client, database: string) {
    this.database = database
    this.#client = client
  }

  /** The error of a failure has the server's `code`, if there is one. */
  static async open(
    server: Address,
    database: string,
    root: string,
    settings: Record<string, string> = {},
  ): Promise<Connection> {
    const pg = loadPeer('pg', root) as { Client: new (config: object) => Client }
    const hosts = attemptsFor(server, database)
    let failure: Failure | undefined
    for (const urls of hosts) {
      for (const connectionString of urls) {
        let client: Client | undefined
        try {
          client = new pg.Client({
            connectionString,
            application_name: APPLICATION_NAME,
            keepAlive: true,
            // The application may have changed how `pg` parses values.
            types: { getTypeParser: () => String },
          })
          client.on('error', () => {})
          await withDeadline(client.connect(), CONNECT_MS)
          const connection = new Connection(client, database)
          await connection.configure({ ...SETTINGS, ...settings })
          if (hosts.length > 1 && (await connection.ask('pg_is_in_recovery()')))
            throw new Error('the server is a standby')
          return connection
        } catch (error) {
          client?.connection.stream.destroy()
          const lacksTls = messageOf(error).includes(NO_TLS)
          if (!failure || !lacksTls) failure = error as Failure
          // Only these two say that the server wants the other kind of connection.
          if (!lacksTls && failure.code !== '28000') break
        }
      }
    }
    throw Object.assign(connectError(server, failure), { code: failure?.code })
  }

  get isOpen(): boolean {
    return !this.#client.connection.stream.destroyed
  }

  /** Makes those of the settings that this version of the server has. */
  async configure(settings: Record<string, string>): Promise<void> {
    await this.run(`select count(set_config(key, value, false))
      from json_each_text(${literal(JSON.stringify(settings))}) where current_setting(key, true) is not null`)
  }

  /** Sends statements in one round trip, as one transaction. Resolves to the rows of each, as text. */
  async run(...statements: string[]): Promise<Row[][]> {
    if (this.#prepared.size > MAX_PREPARED) {
      this.#prepared.clear()
      statements.push('deallocate all')
      return (await this.run(...statements)).slice(0, -1)
    }
    const results = await withDeadline(this.#send(statements.join(';\n')), ANSWER_MS).catch(
      (error: unknown) => this.#fail(error as Failure),
    )
    return [results].flat().flatMap(({ command, rows }) => (command === 'PREPARE' ? [] : [rows]))
  }

  /** The value of an expression, or of a query for one value. */
  async ask<T>(query: string): Promise<T> {
    const [[[json = 'null'] = []] = []] = await this.run(`select to_json((${query}))`)
    return JSON.parse(json) as T
  }

  /** The text that runs a statement, and prepares it first if need be. It must be sent next. */
  execute(statement: string, ...values: string[]): string {
    const known = this.#prepared.get(statement)
    const name = known ?? `harness_${++this.#statements}`
    this.#prepared.set(statement, name)
    const prepare = known ? '' : `prepare ${name} as ${statement};`
    return `${prepare}execute ${name}${values.length > 0 ? `(${values.join()})` : ''}`
  }

  /** Lets the process exit while this is open. */
  unref(): void {
    this.#client.connection.stream.unref()
  }

  destroy(): void {
    this.#client.connection.stream.destroy()
  }

  async close(): Promise<void> {
    await withDeadline(this.#client.end(), CONNECT_MS).catch(() => {})
    this.destroy()
  }

  #send(text: string): ReturnType<Client['query']> {
    return this.#client.query({ text, rowMode: 'array' })
  }

  async #fail(error: Failure): Promise<never> {
    // Nobody knows which statements were prepared before the one that failed.
    this.#prepared.clear()
    const isAlive =
      error.severity && (await this.#send('rollback; deallocate all').then(Boolean, () => false))
    if (isAlive) throw new Refusal(error)
    this.destroy()
    throw new ServerError(`the connection to the server was lost (${messageOf(error)})`)
  }
}
