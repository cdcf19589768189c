import { randomUUID } from 'node:crypto'
import { noticeSlowSeed, type Host } from '../driver.js'
import { SLOW_TO_REFILL, WORTH_ASKING } from '../hashes.js'
import type { Snapshots } from '../snapshot-copy.js'
import { Refusal, type Client, type Document } from './client.js'
import { hasOnlyExpired } from './expiry.js'
import { CollectionHashes } from './hashes.js'
import { newIndexes, withIndexes } from './indexes.js'
import { Models } from './mongoose.js'
import {
  createIndexes,
  fingerprintOf,
  hasSchema,
  isAlike,
  lacking,
  creatable,
  readSchema,
  type Definition,
  type Schema,
} from './schema.js'

/** The database that has the marks of the copies, and a collection of saved documents for each copy. */
export const HOME = 'context_harness'

/** The MD5 of nothing. */
const EMPTY = 'd41d8cd98f00b204e9800998ecf8427e'

interface State {
  readonly schema: Schema
  /** Of the documents of each collection. */
  readonly hashes: ReadonlyMap<string, string>
}

interface Saved {
  /** A time series has another hash once it has been filled again. */
  hash: string
  readonly originalHash: string
  readonly part: string
}

interface Snapshot {
  readonly schema: Schema
  /** For each collection that has documents: their hash, and the name that they are saved under. */
  readonly documents: ReadonlyMap<string, Saved>
}

/** A time series keeps its documents in a collection of another name. */
const hashIn = ({ hashes }: Pick<State, 'hashes'>, name: string): string =>
  hashes.get(name) ?? hashes.get(`system.buckets.${name}`) ?? EMPTY

/** Documents are saved and restored within the server, so that each keeps its types and the order of its fields. */
export class MongoSnapshots implements Snapshots<Snapshot> {
  readonly #client: Client
  readonly #host: Host
  readonly #original: string
  readonly #copy: string
  readonly #models: Models
  readonly #ofOriginal: CollectionHashes
  readonly #ofCopy: CollectionHashes
  /** How many documents the checkpoints have. */
  #documents = 0
  #known: { readonly fingerprint: string | undefined; readonly schema: Schema } | undefined
  #originalFingerprint: string | undefined
  /** The checkpoint that the copy was last at, unless a file has begun since. */
  #last: Snapshot | undefined
  /** Code often makes an index at its first use, and remembers that it has. So these stay until the file ends. */
  #lasting: Schema = new Map()

  constructor(client: Client, host: Host, original: string, copy: string) {
    this.#client = client
    this.#host = host
    this.#original = original
    this.#copy = copy
    this.#models = new Models(copy)
    this.#ofOriginal = new CollectionHashes(client, original, false)
    this.#ofCopy = new CollectionHashes(client, copy, true)
  }

  async ofOriginal(): Promise<Snapshot> {
    await this.#client.write(HOME, { drop: this.#copy }).catch(() => {})
    await this.#client.write(HOME, {
      createIndexes: this.#copy,
      indexes: [{ name: 'part', key: { part: 1 } }],
    })
    this.#originalFingerprint = await fingerprintOf(this.#client, this.#original)
    const schema = await readSchema(this.#client, this.#original)
    return this.#save(this.#original, { schema, hashes: await this.#ofOriginal.all() })
  }

  async ofCopy(last: Snapshot): Promise<Snapshot | undefined> {
    this.#models.search()
    const state = await this.#read()
    const isSame = equals(state, { ...last, schema: this.#wanted(last) })
    this.#noteIndexes(state)
    return isSame ? undefined : (this.#last = await this.#save(this.#copy, state, last))
  }

  async restore(snapshot: Snapshot): Promise<void> {
    const state = await this.#read()
    this.#noteIndexes(state)
    this.#last = snapshot
    const schema = this.#wanted(snapshot)
    const extra = [...state.schema.keys()].filter((name) => !schema.has(name))
    await Promise.all(extra.map((name) => this.#client.write(this.#copy, { drop: name })))
    await Promise.all(
      [...schema].map(([name, wanted]) => this.#restoreOne(name, wanted, state, snapshot)),
    )
  }

  beginFile(): void {
    this.#lasting = new Map()
    this.#last = undefined
  }

  get hasFirstUseIndexes(): boolean {
    return newIndexes(this.#lasting, this.#models.addTo(this.#last?.schema ?? new Map())).size > 0
  }

  seededIn = ({ documents }: Snapshot): string[] => [...documents.keys()]

  clear(): Promise<void> {
    return this.#client.write(this.#copy, { dropDatabase: 1 })
  }

  async forget(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void> {
    const partsOf = (all: readonly Snapshot[]): string[] =>
      all.flatMap(({ documents }) => [...documents.values()].map(({ part }) => part))
    const q = { part: { $in: partsOf(gone), $nin: partsOf(staying) } }
    await this.#client.write(HOME, { delete: this.#copy, deletes: [{ q, limit: 0 }] })
  }

  async isCurrent({ schema, documents }: Snapshot): Promise<boolean> {
    const [hashes, fingerprint] = await Promise.all([
      this.#hashes(this.#ofOriginal, schema),
      fingerprintOf(this.#client, this.#original),
    ])
    const isKnown = fingerprint !== undefined && fingerprint === this.#originalFingerprint
    if (!isKnown && !hasSchema(await readSchema(this.#client, this.#original), schema)) return false
    for (const [name, definition] of schema) {
      const saved = documents.get(name)
      if (hashIn({ hashes }, name) === (saved?.originalHash ?? EMPTY)) continue
      const then: Document[] = [
        { $match: { part: saved?.part ?? '' } },
        { $replaceWith: '$document' },
      ]
      if (
        !(await hasOnlyExpired(
          this.#client,
          definition,
          [this.#original, name, []],
          [HOME, this.#copy, then],
        ))
      )
        return false
    }
    return true
  }

  #wanted({ schema }: Snapshot): Schema {
    return withIndexes(this.#models.addTo(schema), this.#lasting)
  }

  #noteIndexes({ schema }: State): void {
    if (this.#last)
      this.#lasting = withIndexes(newIndexes(schema, this.#last.schema), this.#lasting)
  }

  #hashes(database: CollectionHashes, schema: Schema): Promise<State['hashes']> {
    return this.#documents > WORTH_ASKING ? database.written(schema) : database.all()
  }

  async #read(): Promise<State> {
    await this.#models.settle()
    const [hashes, fingerprint] = await Promise.all([
      this.#hashes(this.#ofCopy, this.#known?.schema ?? new Map()),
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

  async #save(database: string, state: State, last?: Snapshot): Promise<Snapshot> {
    const documents = new Map<string, Saved>()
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
        documents.set(name, { hash, originalHash: hash, part })
      }
    }
    await Promise.all([...state.schema.keys()].map(save))
    this.#documents = (await this.#client.run<{ n: number }>(HOME, { count: this.#copy })).n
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
      if (hasChanged) await this.#empty(name)
    } else {
      if (found) await write({ drop: name })
      await write({ create: name, ...creatable(wanted.options) })
    }
    if (saved && (hasChanged || !stays)) await this.#fill(name, wanted, saved)
    const missing = lacking(wanted.indexes, stays ? found.indexes : [])
    const own = snapshot.schema.get(name)?.indexes ?? []
    await createIndexes(
      this.#client,
      this.#copy,
      name,
      wanted,
      missing.filter((each) => own.includes(each)),
    )
    // A later index may not fit the documents that are back, and then it could not have been made on them either.
    for (const index of missing.filter((each) => !own.includes(each)))
      await createIndexes(this.#client, this.#copy, name, wanted, [index]).catch(
        (error: unknown) => error instanceof Refusal || Promise.reject(error),
      )
  }

  async #empty(name: string): Promise<void> {
    const command = { delete: name, deletes: [{ q: {}, limit: 0 }] }
    const { n } = await this.#client.write<Document>(this.#copy, command)
    if (Number(n) > SLOW_TO_REFILL)
      noticeSlowSeed(
        this.#host,
        'MongoDB collection that tests write to',
        `${SLOW_TO_REFILL} documents`,
      )
  }

  async #fill(name: string, { type, options }: Definition, saved: Saved): Promise<void> {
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
    saved.hash = hashIn({ hashes: await this.#ofCopy.all() }, name)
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

function equals(state: State, { schema, documents }: Snapshot): boolean {
  const hasDocuments = (name: string): boolean =>
    hashIn(state, name) === (documents.get(name)?.hash ?? EMPTY)
  return hasSchema(state.schema, schema) && [...schema.keys()].every(hasDocuments)
}
