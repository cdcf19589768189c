import { messageOf } from '../../../support/errors.js'
import { withDeadline } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import { ANSWER_MS, CONNECT_MS, connectError, loadPeer, ServerError } from '../driver.js'

export type Row = readonly (string | null)[]

/** As much of `mysql2` as is needed, so that the package needs none of its types. */
interface Client {
  on(event: 'error', listener: () => void): void
  query(sql: string): Promise<[unknown, unknown]>
  end(): Promise<void>
  destroy(): void
}

export const identifier = (name: string): string => `\`${name.replaceAll('`', '``')}\``
/** In hex, so that no mode of the session changes its meaning. */
export const literal = (text: string): string => `_utf8mb4 x'${Buffer.from(text).toString('hex')}'`

/** A saved 0 must not become a new id, and no other mode may change a value or how a definition is shown. */
export const OWN_MODE = `set sql_mode = 'NO_AUTO_VALUE_ON_ZERO,ALLOW_INVALID_DATES'`
const SETTINGS = `${OWN_MODE}, time_zone = '+00:00', foreign_key_checks = 0, autocommit = 1,
  sql_safe_updates = 0, sql_quote_show_create = 1, group_concat_max_len = 1000000, lock_wait_timeout = 10, wait_timeout = 2147483;
  set session transaction isolation level read committed;
  set autocommit = 1 /*!80003 , information_schema_stats_expiry = 0 */`

/** The server has refused a statement. */
export class Refusal extends ServerError {
  readonly errno: number

  constructor({
    errno,
    code,
    sqlState,
    message,
  }: Error & { errno: number; code?: string; sqlState: string }) {
    // Any error but one about rights or names may quote a value.
    super(/^(42|3D)/.test(sqlState) ? message : `error ${code ?? errno}`)
    this.errno = errno
  }
}

/** A connection of the harness's own. */
export class Connection {
  readonly #client: Client

  private constructor(client: Client) {
    this.#client = client
  }

  static async open(server: Address, root: string): Promise<Connection> {
    const mysql = loadPeer('mysql2', root, '/promise') as {
      createConnection(config: object): Promise<Client>
    }
    try {
      const client = await mysql.createConnection({
        uri: server
          .withOnly(
            /^(ssl|socketPath|insecureAuth|allowPublicKeyRetrieval|enableCleartextPlugin|host|port|user|password)/,
          )
          .urlOf(''),
        connectTimeout: CONNECT_MS,
        charset: 'utf8mb4',
        multipleStatements: true,
        rowsAsArray: true,
      })
      client.on('error', () => {})
      await client.query(SETTINGS)
      return new Connection(client)
    } catch (error) {
      throw connectError(server, error)
    }
  }

  /** Sends statements in one round trip. Resolves to the rows of each that gives rows, as text. */
  async run(...statements: string[]): Promise<Row[][]> {
    // With a single statement, the client would leave the outer list out.
    const results = await this.send([...statements.filter(Boolean), 'do 0', 'do 0'].join(';'))
    const text = (value: string | number | Buffer | null): string | null =>
      value === null ? null : String(value)
    return (results as unknown[])
      .filter(Array.isArray)
      .map((rows) => rows.map((row: string[]) => row.map(text)))
  }

  /** Sends text as it is. A trigger's definition may end in a semicolon or a comment. */
  async send(sql: string): Promise<unknown> {
    const [results] = await withDeadline(this.#client.query(sql), ANSWER_MS).catch(
      (error: unknown) => {
        const { sqlState, fatal } = error as { sqlState?: string; fatal?: boolean }
        if (sqlState && !fatal) throw new Refusal(error as never)
        throw new ServerError(`the connection to the server was lost (${messageOf(error)})`)
      },
    )
    return results
  }

  async ask(query: string): Promise<Row[]> {
    return (await this.run(query))[0] ?? []
  }

  async close(): Promise<void> {
    await withDeadline(this.#client.end(), CONNECT_MS).catch(() => this.#client.destroy())
  }
}
