import { isDeepStrictEqual } from 'node:util'
import type { Client, Document } from './client.js'

export interface Index extends Document {
  readonly name: string
  readonly key: Document
}

/** A collection or a view, without its documents. */
export interface Definition {
  readonly type: string
  /** What `create` takes, such as a validator or a view's pipeline. */
  readonly options: Document
  readonly indexes: readonly Index[]
}

export type Schema = ReadonlyMap<string, Definition>

/** A `Long` or a `Double` that became a number would come back as an `Int32`. */
const TYPED = { promoteValues: false }

export async function readSchema(client: Client, database: string): Promise<Schema> {
  const all = await client.list<Definition & { name: string }>(
    database,
    { listCollections: 1 },
    TYPED,
  )
  const read = async ({
    name,
    type,
    options,
  }: Definition & { name: string }): Promise<[string, Definition]> => {
    const indexes =
      type === 'view' ? [] : await client.list<Index>(database, { listIndexes: name }, TYPED)
    const added = indexes.filter((index) => index.name !== '_id_' && !index.clustered)
    return [name, { type, options, indexes: added.sort((a, b) => (a.name < b.name ? -1 : 1)) }]
  }
  return new Map(
    await Promise.all(all.filter(({ name }) => !/^system\.(?!js$)/.test(name)).map(read)),
  )
}

/** Changes whenever the schema does, in one round trip. Undefined where the server or the user's rights give none. */
export function fingerprintOf(client: Client, db: string): Promise<string | undefined> {
  const fields = {
    name: 1,
    'md.options': 1,
    'md.indexes.spec': 1,
    viewOn: 1,
    pipeline: 1,
    collation: 1,
  }
  return client
    .aggregate<Buffer>(
      'admin',
      1,
      [{ $listCatalog: {} }, { $match: { db } }, { $project: fields }],
      { raw: true },
    )
    .then(
      (entries) => Buffer.concat(entries).toString('latin1'),
      () => undefined,
    )
}

export const lacking = (indexes: readonly Index[], among: readonly Index[]): Index[] =>
  indexes.filter((index) => !among.some((other) => isDeepStrictEqual(index, other)))

export async function createIndexes(
  client: Client,
  database: string,
  name: string,
  { options }: Definition,
  indexes: readonly Index[],
): Promise<void> {
  if (indexes.length === 0) return
  // An index that lists no collation would get that of its collection.
  const simple = options.collation ? { collation: { locale: 'simple' } } : {}
  await client.write(database, {
    createIndexes: name,
    indexes: indexes.map((index) => ({ ...simple, ...index })),
  })
}

/** A time series lists a span that follows from its granularity, and `create` takes only one of the two. */
export function creatable(options: Document): Document {
  const series = options.timeseries as Document | undefined
  if (!series?.granularity) return options
  const { bucketMaxSpanSeconds: _, ...timeseries } = series
  return { ...options, timeseries }
}

export const isAlike = (one: Definition, other: Definition | undefined): other is Definition =>
  one.type === other?.type && isDeepStrictEqual(one.options, other.options)

export function hasSchema(found: Schema, wanted: Schema): boolean {
  const isSame = ([name, one]: [string, Definition]): boolean => {
    const other = found.get(name)
    return (
      isAlike(one, other) &&
      one.indexes.length === other.indexes.length &&
      lacking(one.indexes, other.indexes).length === 0
    )
  }
  return found.size === wanted.size && [...wanted].every(isSame)
}
