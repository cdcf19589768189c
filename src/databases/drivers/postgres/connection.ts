import type { Socket } from 'node:net'
import { messageOf } from '../../../support/errors.js'
import { withDeadline } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import { ANSWER_MS, CONNECT_MS, connectError, loadPeer, ServerError } from '../driver.js'

interface Result {
  readonly rows: readonly Record<string, string | null>[]
}

/** As much of `pg` as is needed, so that the package needs none of its types. */
interface Client {
  readonly connection: { readonly stream: Socket }
  on(event: 'error', listener: () => void): void
  connect(): Promise<unknown>
  query(text: string): Promise<Result | Result[]>
  end(): Promise<void>
}

export const literal = (text: string): string => `E'${text.replaceAll(/['\\]/g, '\\$&')}'`
export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`
/** For numbers and tuple ids, which need no escapes. */
export const arrayOf = (items: Iterable<string | number>): string =>
  `'{${[...items].map((item) => `"${item}"`).join()}}'`

/** What a role, a database or the URL may have set, and must not hold for the harness. */
const SETTINGS = {
  statement_timeout: '0',
  transaction_timeout: '0',
  idle_session_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  lock_timeout: '0',
  default_transaction_read_only: 'off',
  default_transaction_isolation: 'read committed',
  client_min_messages: 'error',
  jit: 'off',
}

/** The server has refused a statement, and the connection is still good. */
export class Refusal extends ServerError {
  readonly code: string

  constructor(code: string, message: string) {
    // Errors about data, and those that a function raises, may quote a value.
    super(/^(22|23|P0)/.test(code) ? `error ${code}` : `${message} (error ${code})`)
    this.code = code
  }
}

/** A connection of the harness's own. */
export class Connection {
  readonly #client: Client
  readonly #prepared = new Set<string>()

  private constructor(client: Client) {
    this.#client = client
  }

  /** The error of a failure has the server's `code`, if there is one. */
  static async open(server: Address, database: string, root: string): Promise<Connection> {
    const pg = loadPeer('pg', root) as { Client: new (config: object) => Client }
    let client: Client | undefined
    try {
      client = new pg.Client({
        connectionString: server.urlOf(database),
        application_name: 'context-harness',
        keepAlive: true,
        // The application may have changed how `pg` parses values.
        types: { getTypeParser: () => String },
      })
      client.on('error', () => {})
      await withDeadline(client.connect(), CONNECT_MS)
      const connection = new Connection(client)
      await connection.run('set role none')
      await connection.configure(SETTINGS)
      return connection
    } catch (error) {
      client?.connection.stream.destroy()
      throw Object.assign(connectError(server, error), { code: (error as Refusal).code })
    }
  }

  get isOpen(): boolean {
    return !this.#client.connection.stream.destroyed
  }

  /** Makes those of the settings that this version of the server has. */
  async configure(settings: Record<string, string>): Promise<void> {
    await this.run(`select count(set_config(key, value, false))
      from json_each_text(${literal(JSON.stringify(settings))}) where current_setting(key, true) is not null`)
  }

  /** Sends statements in one round trip, as one transaction. Resolves to the last one's value, read as JSON. */
  async run<T = void>(...statements: string[]): Promise<T> {
    const results = await withDeadline(this.#client.query(statements.join(';\n')), ANSWER_MS).catch(
      (error: unknown) => this.#fail(error),
    )
    const [row] = [results].flat().at(-1)?.rows ?? []
    return JSON.parse(row?.json ?? 'null') as T
  }

  /** The value of an expression, or of a query for one value. */
  ask<T>(query: string): Promise<T> {
    return this.run<T>(`select to_json((${query})) as json`)
  }

  /** The text that runs a prepared statement, and prepares it first if need be. It must then be sent. */
  execute(name: string, statement: () => string, ...values: (string | number)[]): string {
    const prepare = this.#prepared.has(name) ? '' : `prepare ${name} as ${statement()};`
    this.#prepared.add(name)
    return `${prepare}execute ${name}${values.length > 0 ? `(${values.join()})` : ''}`
  }

  async forgetPrepared(): Promise<void> {
    this.#prepared.clear()
    await this.#client.query('rollback; deallocate all')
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

  async #fail(error: unknown): Promise<never> {
    const { code, severity } = error as { code?: string; severity?: string }
    // Nobody knows which statements were prepared before the one that failed.
    const isAlive =
      severity &&
      (await this.forgetPrepared().then(
        () => true,
        () => false,
      ))
    if (isAlive && code) throw new Refusal(code, messageOf(error))
    this.destroy()
    throw new ServerError(`the connection to the server was lost (${messageOf(error)})`)
  }
}
