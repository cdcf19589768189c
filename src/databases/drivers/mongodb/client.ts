import { ContextError, messageOf } from '../../../support/errors.js'
import type { Address } from '../address.js'
import { ANSWER_MS, CONNECT_MS, connectError, loadPeer, ServerError } from '../driver.js'

export type Document = Record<string, unknown>

/** As much of `mongodb` as is needed, so that the package needs none of its types. */
interface MongoClient {
  readonly options: { readonly credentials?: { readonly source: string } }
  connect(): Promise<unknown>
  close(): Promise<void>
  db(name: string): {
    command(command: Document, options: Document): Promise<Document>
    runCursorCommand(command: Document, options: Document): { toArray(): Promise<Document[]> }
  }
}

const LOGIN = /^(auth|tls|ssl|replicaSet|directConnection|loadBalanced|srv|proxy|gssapi)/i
/** How many commands a rewind has under way at once. */
const POOL = 3
/** Values that are read to be written again keep their types. */
const EXACT = { bsonRegExp: true }

/** The server has refused a command. */
export class Refusal extends ServerError {
  readonly codeName: string

  constructor(codeName: string) {
    // The server's own message may quote a document.
    super(`the server refused a command with the error ${codeName}`)
    this.codeName = codeName
  }
}

/** A client of the harness's own. */
export class Client {
  readonly #client: MongoClient

  private constructor(client: MongoClient) {
    this.#client = client
  }

  /** Others can find its connections by `appName`. */
  static async open(server: Address, appName: string, root: string): Promise<Client> {
    const { MongoClient, Db } = loadPeer('mongodb', root) as {
      MongoClient: new (url: string, options: object) => MongoClient
      Db: { prototype: object }
    }
    if (!('runCursorCommand' in Db.prototype))
      throw new ContextError(
        'isolateDatabase needs the package "mongodb" in version 6 or later. Upgrade it.',
      )
    let client: MongoClient | undefined
    try {
      client = new MongoClient(server.withOnly(LOGIN).url, {
        appName,
        maxPoolSize: POOL,
        minPoolSize: 0,
        maxIdleTimeMS: 0,
        readPreference: 'primary',
        serverSelectionTimeoutMS: CONNECT_MS,
        socketTimeoutMS: ANSWER_MS,
        serverMonitoringMode: 'poll',
      })
      await client.connect()
      const opened = new Client(client)
      // Opened now, they do not count as connections that a test file has left open.
      await Promise.all(Array.from({ length: POOL }, () => opened.run('admin', { ping: 1 })))
      return opened
    } catch (error) {
      await client?.close()
      throw connectError(server, error)
    }
  }

  /** The database that it has logged in at, which may come from the URL's path or from DNS. */
  get authSource(): string | undefined {
    return this.#client.options.credentials?.source
  }

  async run<T = Document>(database: string, command: Document): Promise<T> {
    const answer = await this.#client.db(database).command(command, EXACT).catch(refuse)
    const [failure] = (answer.writeErrors ?? []) as { code: number }[]
    if (failure) throw new Refusal(failure.code === 11000 ? 'DuplicateKey' : String(failure.code))
    return answer as T
  }

  /** Runs a command that changes something, without waiting for other members of a replica set. */
  write<T = void>(database: string, command: Document): Promise<T> {
    return this.run<T>(database, { ...command, writeConcern: { w: 1, j: false } })
  }

  async list<T = Document>(
    database: string,
    command: Document,
    options: Document = {},
  ): Promise<T[]> {
    const cursor = this.#client.db(database).runCursorCommand(command, { ...EXACT, ...options })
    return (await cursor.toArray().catch(refuse)) as T[]
  }

  /** With 1 for a collection, the pipeline is about the whole server. */
  aggregate<T = Document>(
    database: string,
    collection: string | 1,
    pipeline: Document[],
    options?: Document,
  ): Promise<T[]> {
    return this.list(
      database,
      { aggregate: collection, pipeline, cursor: { batchSize: 100_000 } },
      options,
    )
  }

  close(): Promise<void> {
    return this.#client.close()
  }
}

function refuse(error: unknown): never {
  const { codeName } = error as { codeName?: string }
  throw codeName ? new Refusal(codeName) : new ServerError(messageOf(error))
}
