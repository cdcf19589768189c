import { randomUUID } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { GRACE_MS, LeftOpenError, noticeSlowSeed, type Host } from '../driver.js'
import type { Snapshots } from '../snapshot-copy.js'
import { Refusal, type Client, type Document } from './client.js'
import { Models } from './mongoose.js'
import {
  createIndexes,
  fingerprintOf,
  lacking,
  readSchema,
  type Definition,
  type Schema,
} from './schema.js'

/** The database that has the marks of the copies, and a collection of saved documents for each copy. */
export const HOME = 'context_harness'

/** Each rewind hashes every document, and copies all of each collection that has changed. */
const MANY_DOCUMENTS = 10_000
/** The MD5 of nothing. */
const EMPTY = 'd41d8cd98f00b204e9800998ecf8427e'

interface State {
  readonly schema: Schema
  /** Of the documents of each collection. */
  readonly hashes: Readonly<Record<string, string>>
}

interface Snapshot {
  readonly schema: Schema
  /** For each collection that has documents: their hash, and the name that they are saved under. */
  readonly documents: ReadonlyMap<string, { hash: string; readonly part: string }>
}

/** A time series keeps its documents in a collection of another name. */
const hashIn = ({ hashes }: Pick<State, 'hashes'>, name: string): string =>
  hashes[name] ?? hashes[`system.buckets.${name}`] ?? EMPTY

const isAlike = (one: Definition, other: Definition | undefined): other is Definition =>
  one.type === other?.type && isDeepStrictEqual(one.options, other.options)

/** Documents are saved and restored within the server, so that each keeps its types and the order of its fields. */
export class MongoSnapshots implements Snapshots<Snapshot> {
  readonly #client: Client
  readonly #host: Host
  readonly #original: string
  readonly #copy: string
  readonly #models: Models
  #known: { readonly fingerprint: string | undefined; readonly schema: Schema } | undefined

  constructor(client: Client, host: Host, original: string, copy: string) {
    this.#client = client
    this.#host = host
    this.#original = original
    this.#copy = copy
    this.#models = new Models(copy)
  }

  async ofOriginal(): Promise<Snapshot> {
    await this.#client.write(HOME, { drop: this.#copy }).catch(() => {})
    await this.#client.write(HOME, {
      createIndexes: this.#copy,
      indexes: [{ name: 'part', key: { part: 1 } }],
    })
    return this.#save(this.#original, await this.#readOriginal())
  }

  async ofCopy(last: Snapshot): Promise<Snapshot | undefined> {
    this.#models.search()
    const state = await this.#read()
    return equals(state, { ...last, schema: this.#models.addTo(last.schema) })
      ? undefined
      : this.#save(this.#copy, state, last)
  }

  async restore(snapshot: Snapshot): Promise<void> {
    const state = await this.#read()
    const schema = this.#models.addTo(snapshot.schema)
    const extra = [...state.schema.keys()].filter((name) => !schema.has(name))
    await Promise.all(extra.map((name) => this.#client.write(this.#copy, { drop: name })))
    await Promise.all(
      [...schema].map(([name, wanted]) => this.#restoreOne(name, wanted, state, snapshot)),
    )
  }

  clear(): Promise<void> {
    return this.#client.write(this.#copy, { dropDatabase: 1 })
  }

  async forget(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void> {
    const partsOf = (all: readonly Snapshot[]): string[] =>
      all.flatMap(({ documents }) => [...documents.values()].map(({ part }) => part))
    const q = { part: { $in: partsOf(gone), $nin: partsOf(staying) } }
    await this.#client.write(HOME, { delete: this.#copy, deletes: [{ q, limit: 0 }] })
  }

  async isCurrent(first: Snapshot): Promise<boolean> {
    return equals(await this.#readOriginal(), first)
  }

  async #readOriginal(): Promise<State> {
    return {
      schema: await readSchema(this.#client, this.#original),
      hashes: await this.#hashes(this.#original),
    }
  }

  async #hashes(database: string, maxTimeMS = 0): Promise<State['hashes']> {
    return (
      await this.#client.run<{ collections: State['hashes'] }>(database, { dbHash: 1, maxTimeMS })
    ).collections
  }

  async #read(): Promise<State> {
    await this.#models.settle()
    const [hashes, fingerprint] = await Promise.all([
      // It waits for the transactions and the writes that are under way.
      this.#hashes(this.#copy, GRACE_MS).catch((error: unknown) => this.#endTransactions(error)),
      fingerprintOf(this.#client, this.#copy),
    ])
    if (fingerprint === undefined || fingerprint !== this.#known?.fingerprint) {
      this.#models.search()
      await this.#models.settle()
      this.#known = { fingerprint, schema: await readSchema(this.#client, this.#copy) }
    }
    this.#models.adopt(this.#known.schema)
    return { schema: this.#known.schema, hashes }
  }

  /** The server names a transaction's database nowhere but in its list of locks. */
  async #endTransactions(error: unknown): Promise<State['hashes']> {
    if (!(error instanceof Refusal) || !/MaxTimeMSExpired|LockTimeout/.test(error.codeName))
      throw error
    type Lock = { resourceId: string; granted: Document[] }
    const { lockInfo } = await this.#client.run<{ lockInfo: Lock[] }>('admin', { lockInfo: 1 })
    const holders = JSON.stringify(
      lockInfo
        .filter(({ resourceId }) => resourceId.includes(this.#copy))
        .map(({ granted }) => granted),
    )
    const sessions = await this.#client.aggregate<{ lsid: { id: unknown } }>('admin', 1, [
      { $currentOp: { allUsers: true, idleSessions: true } },
      { $match: { 'transaction.timeOpenMicros': { $gte: GRACE_MS * 900 } } },
    ])
    const killSessions = sessions
      .map(({ lsid }) => lsid)
      .filter(({ id }) => holders.includes(String(id)))
    // With none, the database is only large.
    if (killSessions.length === 0) return this.#hashes(this.#copy)
    await this.#client.run('admin', { killSessions })
    throw new LeftOpenError('a transaction open')
  }

  async #save(database: string, state: State, last?: Snapshot): Promise<Snapshot> {
    const documents = new Map<string, { hash: string; part: string }>()
    const save = async (name: string): Promise<void> => {
      const hash = hashIn(state, name)
      const saved = last?.documents.get(name)
      if (saved?.hash === hash) documents.set(name, saved)
      else if (hash !== EMPTY) {
        const part = randomUUID()
        await this.#merge(database, name, [{ $replaceWith: { part, document: '$$ROOT' } }], {
          db: HOME,
          coll: this.#copy,
        })
        documents.set(name, { hash, part })
      }
    }
    await Promise.all([...state.schema.keys()].map(save))
    const { n: count } = await this.#client.run<{ n: number }>(HOME, { count: this.#copy })
    if (count > MANY_DOCUMENTS) noticeSlowSeed(this.#host, 'MongoDB', `${MANY_DOCUMENTS} documents`)
    return { schema: state.schema, documents }
  }

  async #restoreOne(
    name: string,
    wanted: Definition,
    state: State,
    snapshot: Snapshot,
  ): Promise<void> {
    const write = (command: Document): Promise<void> => this.#client.write(this.#copy, command)
    const saved = snapshot.documents.get(name)
    const found = state.schema.get(name)
    const hasChanged = hashIn(state, name) !== (saved?.hash ?? EMPTY)
    const canDelete = wanted.type === 'collection' && !wanted.options.capped
    const stays = isAlike(wanted, found) && (canDelete || !hasChanged)
    if (stays) {
      for (const index of lacking(found.indexes, wanted.indexes))
        await write({ dropIndexes: name, index: index.name })
      if (hasChanged) await write({ delete: name, deletes: [{ q: {}, limit: 0 }] })
    } else {
      if (found) await write({ drop: name })
      await write({ create: name, ...creatable(wanted.options) })
    }
    if (saved && (hasChanged || !stays)) await this.#fill(name, wanted, saved)
    await createIndexes(
      this.#client,
      this.#copy,
      name,
      wanted,
      lacking(wanted.indexes, stays ? found.indexes : []),
    )
  }

  async #fill(
    name: string,
    { type, options }: Definition,
    saved: { hash: string; part: string },
  ): Promise<void> {
    const pipeline = [{ $match: { part: saved.part } }, { $replaceWith: '$document' }]
    if (type !== 'timeseries')
      return this.#merge(
        HOME,
        this.#copy,
        pipeline,
        { db: this.#copy, coll: name },
        options.collation,
      )
    // The server merges into no time series, and gives the documents new buckets.
    const documents = await this.#client.aggregate(HOME, this.#copy, pipeline, {
      promoteValues: false,
    })
    for (let from = 0; from < documents.length; from += 1000)
      await this.#client.write(this.#copy, {
        insert: name,
        documents: documents.slice(from, from + 1000),
      })
    saved.hash = hashIn({ hashes: await this.#hashes(this.#copy) }, name)
  }

  /** The server merges only under the collation of the target's `_id`. */
  #merge(
    database: string,
    from: string,
    stages: Document[],
    into: Document,
    collation?: unknown,
  ): Promise<void> {
    const pipeline = [...stages, { $merge: { into, whenMatched: 'fail' } }]
    return this.#client.write(database, {
      aggregate: from,
      pipeline,
      cursor: {},
      bypassDocumentValidation: true,
      collation: collation ?? { locale: 'simple' },
    })
  }
}

/** A time series lists a span that follows from its granularity, and `create` takes only one of the two. */
function creatable(options: Document): Document {
  const series = options.timeseries as Document | undefined
  if (!series?.granularity) return options
  const { bucketMaxSpanSeconds: _, ...timeseries } = series
  return { ...options, timeseries }
}

function equals(state: State, { schema, documents }: Snapshot): boolean {
  const isSame = ([name, wanted]: [string, Definition]): boolean => {
    const found = state.schema.get(name)
    return (
      isAlike(wanted, found) &&
      found.indexes.length === wanted.indexes.length &&
      lacking(wanted.indexes, found.indexes).length === 0 &&
      hashIn(state, name) === (documents.get(name)?.hash ?? EMPTY)
    )
  }
  return state.schema.size === schema.size && [...schema].every(isSame)
}
