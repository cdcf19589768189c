import { GRACE_MS } from '../driver.js'
import { Hashes, type Stamps } from '../hashes.js'
import { Refusal, type Client } from './client.js'
import type { Schema } from './schema.js'
import { endTransactions } from './transactions.js'

/** No collection can have this name. */
const NO_COLLECTION = '$none'

type Top = Record<string, { readonly writeLock?: object }>

interface Listed {
  readonly name: string
  readonly options: object
  /** A view has no id. */
  readonly info: { readonly uuid?: unknown }
}

/** Hashes the documents of each collection in one database. */
export class CollectionHashes {
  readonly #client: Client
  readonly #database: string
  readonly #isCopy: boolean
  readonly #hashes = new Hashes()

  constructor(client: Client, database: string, isCopy: boolean) {
    this.#client = client
    this.#database = database
    this.#isCopy = isCopy
  }

  /** It waits for the transactions and the writes that are under way. An empty list stands for all collections. */
  async all(collections: readonly string[] = []): Promise<Map<string, string>> {
    const [client, database] = [this.#client, this.#database]
    const run = (maxTimeMS: number): Promise<{ collections: Record<string, string> }> =>
      client.run(database, { dbHash: 1, collections, maxTimeMS })
    const answer = await (this.#isCopy
      ? run(GRACE_MS).catch((error: unknown) =>
          endTransactions(client, database, error).then(() => run(0)),
        )
      : run(0))
    return new Map(Object.entries(answer.collections))
  }

  /** The same, but it reads only the collections that may have been written. `schema` is the last that was read. */
  async written(schema: Schema): Promise<Map<string, string>> {
    const [collections] = await Promise.all([
      this.#client.list<Listed>(this.#database, { listCollections: 1 }),
      this.all([NO_COLLECTION]),
    ])
    return this.#hashes.of(await this.#stamps(collections, schema), (names) => this.all(names))
  }

  /** The server counts each collection's writes, apart from those by which documents expire or get into buckets. */
  async #stamps(collections: readonly Listed[], schema: Schema): Promise<Stamps> {
    const { totals } = await this.#client
      .run<{ totals?: Top }>('admin', { top: 1 })
      // Without the right to see the counts, every collection is hashed.
      .catch((error: unknown) =>
        error instanceof Refusal ? { totals: undefined } : Promise.reject(error),
      )
    const stampOf = ({ name, options, info }: Listed): string | undefined => {
      const { type, indexes = [] } = schema.get(name) ?? {}
      const expires = [options, ...indexes].some((each) => 'expireAfterSeconds' in each)
      const writes = totals?.[`${this.#database}.${name}`]?.writeLock
      // Another collection may have taken the name.
      return totals && type === 'collection' && !expires
        ? JSON.stringify([info.uuid, writes])
        : undefined
    }
    const stored = collections.filter(({ info }) => info.uuid)
    return new Map(stored.map((each) => [each.name, stampOf(each)]))
  }
}
