import { FLUSH_CACHES, type Schema } from './catalog.js'
import { MAX_ENTRIES, type Changes } from './changes.js'
import { arrayOf, type Connection } from './connection.js'
import { JOURNAL, NOTE_ROW, SAVED, triggersOn } from './install.js'
import {
  differing,
  readSequences,
  setSequences,
  type Positions,
  type Sequence,
} from './sequences.js'
import { saveWhole, TABLES, type Entry, type Table } from './tables.js'

/** What the worker knows of a checkpoint. Its rows stay in the server. */
export interface Checkpoint {
  readonly tables: Readonly<Record<number, Table>>
  readonly sequences: readonly Sequence[]
  readonly positions: Positions
  /** How many rows each table has. */
  readonly rows: Readonly<Record<number, number>>
  /** These two follow each rewind: the size of each table, and `Schema.fingerprint`. */
  pages: Record<number, number>
  fingerprint: string
}

/** What has happened since the last checkpoint. `relations` is set if the schema has changed. */
interface Since {
  readonly last: Checkpoint
  readonly changes: Changes
  readonly relations: readonly number[] | undefined
}

/** The expression for `Checkpoint.pages`. */
export const sizesOf = (oids: Iterable<number | string>): string =>
  `(select coalesce(json_object_agg(id, pg_relation_size(id) / current_setting('block_size')::int), '{}')
    from unnest(${arrayOf(oids)}::oid[]) id)`

export const isEmptied = (entries: readonly Entry[]): boolean =>
  entries.some(([, sign]) => sign === 0)

/** Whether the journal may have more entries than were read. */
const isCutShort = ({ journal }: Changes): boolean =>
  journal.reduce((count, { entries }) => count + entries.length, 0) >= MAX_ENTRIES

export const mayHaveDdl = (last: Checkpoint, changes: Changes): boolean =>
  !changes.positions ||
  changes.fingerprint !== last.fingerprint ||
  isCutShort(changes) ||
  changes.journal.some(({ oid }) => oid === 0)

/** Whether each row that was added equals one that was removed, as after a lock was taken and released. */
function cancelsOut(entries: readonly Entry[]): boolean {
  const sums = new Map<string, number>()
  for (const [, sign, , hash] of entries) sums.set(hash, (sums.get(hash) ?? 0) + sign)
  return !isEmptied(entries) && [...sums.values()].every((sum) => sum === 0)
}

/** Resolves to nothing if the copy is still as it was at `level`, as after `CREATE TABLE IF NOT EXISTS`. */
export async function hasChanged(
  connection: Connection,
  schema: Schema,
  level: number,
  last: Checkpoint,
  changes: Changes,
): Promise<Pick<Since, 'relations'> | undefined> {
  const { journal, positions } = changes
  const { relations } =
    (mayHaveDdl(last, changes) && (await schema.compare(connection, level))) || {}
  const isSame =
    !relations &&
    !isCutShort(changes) &&
    positions &&
    differing(last.sequences, positions, last.positions).length === 0 &&
    journal.every(({ oid, entries }) => oid === 0 || cancelsOut(entries))
  return isSame ? undefined : { relations }
}

/** Makes a checkpoint. Without `since` it is the first, and has the whole of every table. */
export async function save(
  connection: Connection,
  schema: Schema,
  level: number,
  since?: Since,
): Promise<Checkpoint> {
  const positions = since?.changes.positions
  const hasDdl = !positions || since.relations !== undefined
  if (hasDdl) await connection.forgetPrepared()
  await connection.run('begin')
  if (hasDdl) await watchAllTables(connection)
  const checkpoint = await look(
    connection,
    schema,
    hasDdl ? undefined : { ...since.last, positions },
  )
  // Rows that were noted before a change of the schema may have had other columns.
  const unsure = await connection.ask<number[]>(
    `select array(select distinct rel::bigint from ${JOURNAL} where sign = 0 or ${hasDdl})`,
  )
  const isWhole = ({ oid, hasCustomTypes }: Table): boolean =>
    !since ||
    unsure.includes(oid) ||
    (hasDdl && (hasCustomTypes || Boolean(since.relations?.includes(oid))))
  if (hasDdl) await schema.save(connection, level)
  const { tables, sequences } = checkpoint
  const moved = hasDdl ? sequences : differing(sequences, positions, since.last.positions)
  // A session must hold no values from before the checkpoint, or using those would go unseen.
  const cached = since ? moved.filter(({ isCached }) => isCached) : []
  const counts = await connection.run<[oid: number, isWhole: boolean, added: number][]>(
    ...Object.values(tables)
      .filter(isWhole)
      .map((table) => saveWhole(table, level, true)),
    `with moved as (delete from ${JOURNAL} where sign <> 0 or rel <> all(${arrayOf(Object.keys(tables))}) returning *)
      insert into ${SAVED} select ${level}, * from moved where sign <> 0`,
    hasDdl ? `insert into ${SAVED} values (${level}, 0, 0)` : '',
    ...setSequences(connection, cached, checkpoint.positions),
    'commit',
    `select to_json(array(select json_build_array(rel::bigint, bool_or(sign = 0), sum(sign))
      from ${SAVED} where level = ${level} group by rel)) as json`,
  )
  const rows = { ...since?.last.rows }
  for (const [oid, isWhole, added] of counts) rows[oid] = added + (isWhole ? 0 : (rows[oid] ?? 0))
  return { ...checkpoint, rows }
}

/** Saves the whole of the present state at a level, and leaves the journal as it is. */
export async function saveAside(
  connection: Connection,
  schema: Schema,
  level: number,
): Promise<Checkpoint> {
  await connection.run('begin')
  const checkpoint = await look(connection, schema)
  await schema.save(connection, level)
  const tables = Object.values(checkpoint.tables)
  await connection.run(...tables.map((table) => saveWhole(table, level, false)), 'commit')
  return checkpoint
}

async function look(
  connection: Connection,
  schema: Schema,
  known?: Checkpoint,
): Promise<Checkpoint> {
  const tables =
    known?.tables ??
    Object.fromEntries((await connection.ask<Table[]>(TABLES)).map((table) => [table.oid, table]))
  const sequences = known?.sequences ?? (await readSequences(connection))
  const state = await connection.ask<Pick<Checkpoint, 'pages' | 'fingerprint'>>(
    `json_build_object('pages', ${sizesOf(Object.keys(tables))}, 'fingerprint', ${schema.fingerprint})`,
  )
  return { tables, sequences, positions: known?.positions ?? {}, rows: {}, ...state }
}

/** As internal triggers, they are in no dump or listing, and `DISABLE TRIGGER USER` leaves them on. */
async function watchAllTables(connection: Connection): Promise<void> {
  const tables = await connection.ask<Table[]>(TABLES)
  await connection.run(
    ...tables
      .filter((each) => !each.isJournaled && !each.isView)
      .map(({ name }) => triggersOn(name)),
    `update pg_trigger set tgisinternal = true, tgenabled = 'A'
      where tgfoid = '${NOTE_ROW}'::regproc and tgenabled <> 'A'`,
    FLUSH_CACHES,
  )
}
