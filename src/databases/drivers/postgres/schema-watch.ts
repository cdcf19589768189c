import { contentOf, hashOf, stampOf, WITH_TEMPORARY, type Catalog } from './catalogs.js'
import type { Connection } from './connection.js'
import { IS_APPLICATIONS, IS_READABLE, QUALIFIED_NAME } from './tables.js'

/** A materialised view. No trigger hears of its rows, so they are hashed after each refresh. */
export interface View {
  readonly name: string
  readonly version: string
  /** Null if it has no data. */
  readonly content: string | null
}

/** What the catalogs said when they were last read. It is plain data, and a later worker can go on from it. */
export interface Reading {
  /** By catalog. A catalog's content is read again only if its stamp has changed. */
  readonly stamps: Readonly<Record<string, string>>
  readonly contents: Readonly<Record<string, string>>
  /** By id: the number of each table's file, and the views. */
  readonly files: Readonly<Record<string, string>>
  readonly views: Readonly<Record<string, View>>
}

export const NO_READING: Reading = { stamps: {}, contents: {}, files: {}, views: {} }

/** Among the contents, a count of the times that rows may have changed with no entry in the journal. */
const UNSEEN = 'rows'

export const withUnseenRows = (reading: Reading): Reading => ({
  ...reading,
  contents: { ...reading.contents, [UNSEEN]: `${Number(reading.contents[UNSEEN] ?? 0) + 1}` },
})

/** The names of the catalogs that say something else than they did. */
export const differingCatalogs = (now: Reading, then: Reading): string[] =>
  [...Object.keys(then.contents), UNSEEN].filter(
    (name) => now.contents[name] !== then.contents[name],
  )

/** The views that have other rows than they did, as they were then. */
export const differingViews = (now: Reading, then: Reading): View[] =>
  Object.entries(then.views)
    .filter(([oid, { content }]) => now.views[oid]?.content !== content)
    .map(([, view]) => view)

/** What `stampOf` gave for these catalogs together. */
export function stampIn({ stamps }: Reading, catalogs: readonly Catalog[]): string {
  const pairs = catalogs.map(({ name }) => (stamps[name] ?? '-1 0').split(' '))
  const sum = (field: number): bigint =>
    pairs.reduce((sum, pair) => sum + BigInt(pair[field] ?? 0), 0n)
  return `${sum(0)} ${sum(1)}`
}

/**
 * A query whose value changes whenever one of these relations does, at almost no cost. The server reads 'now'
 * as it parses a prepared statement, and it parses one again after a change to a relation that it names.
 */
export const alarmFor = (relations: readonly number[]): string =>
  `select 'now'::timestamptz, cardinality(array[${relations.map((id) => `'${id}'::regclass`).join()}]::regclass[])`

/** Whether an old table or column differs, which no `DROP` would undo. On a new connection that is the quicker question. */
export async function hasAlteredRelations(
  connection: Connection,
  catalogs: readonly Catalog[],
  { contents }: Reading,
  newest: number,
): Promise<boolean> {
  for (const catalog of ['pg_class', 'pg_attribute'].flatMap((name) =>
    catalogs.filter((each) => each.name === name),
  )) {
    const query = `${WITH_TEMPORARY} select ${contentOf(catalog, `key <= ${newest}`)}`
    const [[[content] = []] = []] = await connection.run(connection.execute(query))
    if (content !== contents[catalog.name]) return true
  }
  return false
}

const RELATIONS = `select json_build_object(
    'files', coalesce(json_object_agg(c.oid, relfilenode) filter (where relkind = 'r'), '{}'),
    'views', coalesce(json_object_agg(c.oid, json_build_object('name', ${QUALIFIED_NAME},
      'version', c.xmin::text, 'isFilled', relispopulated, 'isReadable', ${IS_READABLE})) filter (where relkind = 'm'), '{}'))
  from pg_class c where relkind in ('r', 'm') and ${IS_APPLICATIONS}`

interface Relations {
  readonly files: Record<string, string>
  readonly views: Record<string, View & { isFilled: boolean; isReadable: boolean }>
}

/** Reads what has changed since `last`. `truncated` has the files that the journal has seen `TRUNCATE` replace. */
export async function readAgain(
  connection: Connection,
  catalogs: readonly Catalog[],
  last: Reading,
  truncated: ReadonlySet<string>,
): Promise<Reading> {
  const askEach = async (
    some: readonly Catalog[],
    query: string,
  ): Promise<Record<string, string>> => {
    const [row = []] = (await connection.run(query)).at(-1) ?? []
    return Object.fromEntries(some.map(({ name }, index) => [name, row[index] ?? '']))
  }
  const stamps = await askEach(
    catalogs,
    connection.execute(`select ${catalogs.map((each) => stampOf([each])).join()}`),
  )
  const changed = catalogs.filter(({ name }) => stamps[name] !== last.stamps[name])
  if (changed.length === 0) return last
  const contents = await askEach(
    changed,
    connection.execute(`${WITH_TEMPORARY} select ${changed.map((each) => contentOf(each)).join()}`),
  )
  const reading = {
    ...last,
    stamps: { ...last.stamps, ...stamps },
    contents: { ...last.contents, ...contents },
  }
  if (!('pg_class' in contents)) return reading

  const { files, views: found } = await connection.ask<Relations>(RELATIONS)
  const views: Record<string, View> = {}
  for (const [oid, { name, version, isFilled, isReadable }] of Object.entries(found)) {
    const known = last.views[oid]
    const hash = `select count(*) || ' ' || coalesce(sum(${hashOf('t.*')}), 0) from ${name} t`
    let content = known?.version === version ? known.content : null
    if (isFilled && content === null) content = isReadable ? await connection.ask(hash) : version
    views[oid] = { name, version, content }
  }
  // `ALTER TYPE … USING` changes rows, and `CLUSTER` their order, with no trace but a new file.
  const isRewritten = Object.entries(last.files).some(
    ([oid, file]) => (files[oid] ?? file) !== file && !truncated.has(file),
  )
  return { ...(isRewritten ? withUnseenRows(reading) : reading), files, views }
}
