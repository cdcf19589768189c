import { arrayOf, type Connection } from './connection.js'
import { JOURNAL, SAVED, SAVED_ROWS } from './install.js'

// The statements that save the rows of one table, and that put them back.

/** A table or a materialised view of the application's. */
export interface Table {
  readonly oid: number
  readonly name: string
  readonly isView: boolean
  readonly isReadable: boolean
  /** The columns that take a value. */
  readonly columns: readonly string[]
  /** The expression for a row `t` as text, as a trigger would see it. */
  readonly text: string
  /** The fields of its row in `pg_class` that `suspend` changes, as assignments. */
  readonly flags: string
  /** Whether it has a trigger or a rule that acts on the harness's writes too. */
  readonly isWatched: boolean
  readonly hasCustomTypes: boolean
  readonly isJournaled: boolean
}

/** An entry of the journal: its own place, its sign, the place of its row, and a hash of that row. */
export type Entry = readonly [id: string, sign: number, tid: string, hash: string]

/** The relations `c` that belong to the application, and not to one of its sessions. */
export const IS_APPLICATIONS = `c.relpersistence <> 't'
  and c.relnamespace not in ('pg_catalog'::regnamespace, 'information_schema'::regnamespace)`
export const QUALIFIED_NAME = `c.relnamespace::regnamespace || '.' || quote_ident(c.relname)`

const COLUMNS = 'from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped'

export const TABLES = `select array(select json_build_object(
    'oid', c.oid::bigint, 'name', ${QUALIFIED_NAME}, 'isView', relkind = 'm', 'isReadable', relispopulated,
    'columns', array(select quote_ident(attname) ${COLUMNS} and attgenerated = '' order by attnum),
    'text', (select format('row(%s)::text', string_agg(
      case attgenerated when 'v' then 'null' else 't.' || quote_ident(attname) end, ',' order by attnum)) ${COLUMNS}),
    'flags', format('relkind = %L, relhasrules = %L, relchecks = %s', relkind, relhasrules, relchecks),
    'isWatched', exists(select from pg_trigger where tgrelid = c.oid and tgenabled in ('A', 'R') and not tgisinternal)
      or exists(select from pg_rewrite where ev_class = c.oid and ev_enabled in ('A', 'R')),
    'hasCustomTypes', exists(select ${COLUMNS} and (atttypid >= 16384 or atttypid::regtype::text ~ '^reg')),
    'isJournaled', exists(select from pg_trigger where tgrelid = c.oid and tgname = 'harness_rows')
  ) from pg_class c where relkind in ('r', 'm') and ${IS_APPLICATIONS})`

/** Looking a value up in a list costs as much as the list is long. */
const BATCH = 200

/** Saves all rows at a level. With `isConsumed`, the table's journal ends at the same instant. */
export function saveWhole(table: Table, level: number, isConsumed: boolean): string {
  const { oid, name, text, isReadable } = table
  return `${isConsumed ? `with consumed as (delete from ${JOURNAL} where rel = ${oid})` : ''}
    insert into ${SAVED} select ${level}, ${oid}, 0, null::tid, null
    ${isReadable ? `union all select ${level}, ${oid}, 1, ctid, ${text} from only ${name} t` : ''}`
}

/** The rows that are new and those that are gone, without what has come and gone again. */
export function netOf(entries: readonly Entry[]): { added: Entry[]; removed: Entry[] } {
  const open = new Map<string, Entry[]>()
  for (const entry of entries) {
    const [, sign, tid, hash] = entry
    const same = open.get(tid + hash) ?? []
    if (same[0]?.[1] === -sign) same.pop()
    else same.push(entry)
    open.set(tid + hash, same)
  }
  const left = [...open.values()].flat()
  return {
    added: left.filter(([, sign]) => sign > 0),
    removed: left.filter(([, sign]) => sign < 0),
  }
}

/** Deletes the new rows and inserts the old ones. It divides by zero if a row has moved, as by `VACUUM FULL`. */
export function undoRows(
  connection: Connection,
  table: Table,
  entries: readonly Entry[],
): string[] {
  const { oid, name, text } = table
  const { added, removed } = netOf(entries)
  const remove = (): string => `with gone as (
      delete from only ${name} t where ctid = any($1) and hashtextextended(${text}, 0) = any($2) returning 1
    ) select 1 / (count(*) = cardinality($1))::int from gone`
  // A row of an earlier checkpoint must be found at its new place when that checkpoint ends.
  const restore =
    (): string => `with old as (select tid, entry from ${JOURNAL} where ctid = any($1)),
    new as (${insert(table, 'old')} returning t.ctid as tid, ${text} as entry)
    update ${SAVED} s set tid = new.tid from old join new using (entry)
    where rel = ${oid} and s.tid = old.tid and s.entry = old.entry and level > 0 and sign = 1`
  const statements: string[] = []
  for (let from = 0; from < added.length; from += BATCH) {
    const batch = added.slice(from, from + BATCH)
    const lists = [batch.map(([, , tid]) => tid), batch.map(([, , , hash]) => hash)]
    statements.push(connection.execute(`remove_${oid}`, remove, ...lists.map(arrayOf)))
  }
  if (removed.length > 0)
    statements.push(
      connection.execute(`restore_${oid}`, restore, arrayOf(removed.map(([id]) => id))),
    )
  return table.isWatched ? suspend(table, statements) : statements
}

export function clear(connection: Connection, table: Table): string[] {
  const statements = [
    connection.execute(`clear_${table.oid}`, () => `delete from only ${table.name}`),
  ]
  return table.isWatched ? suspend(table, statements) : statements
}

/** Replaces all rows by those of a level, in their order. */
export function refill(connection: Connection, table: Table, level: number): string[] {
  const lock = `lock table only ${table.name} in exclusive mode`
  const cleared = clear(connection, table)
  const filled = [connection.execute(`fill_${table.oid}`, () => fill(table, '$1'), level)]
  return [lock, ...cleared, ...(table.isWatched ? suspend(table, filled) : filled)]
}

/** The same in new files, which is slower. It needs nothing of the old files, and leaves no dead rows. */
export function rebuild(table: Table, level: number): string[] {
  return suspend(table, [`truncate only ${table.name}`, fill(table, String(level))])
}

const fill = (table: Table, level: string): string =>
  insert(table, `${SAVED_ROWS}(${table.oid}, ${level}) entry`)

/** `offset 0` has each row parsed once, and not once for each column. */
function insert({ name, columns }: Table, source: string): string {
  return `insert into ${name} as t ${columns.length > 0 ? `(${columns.join()})` : ''} overriding system value
    select ${columns.map((column) => `(parsed).${column}`).join()}
    from (select entry::${name} as parsed from ${source} offset 0) entries`
}

/**
 * Has statements see a plain table, with no triggers, foreign keys, rules or checks. Otherwise the server
 * would not truncate a table that others refer to, write to a view, or take a row that a `NOT VALID` check forbids.
 */
function suspend({ oid, name, isView, flags }: Table, statements: readonly string[]): string[] {
  return [
    ...(isView ? [] : [`lock table only ${name}`]),
    `update pg_class set relkind = 'r', relhasrules = false, relchecks = 0, relhastriggers = false where oid = ${oid}`,
    ...statements,
    `update pg_class set ${flags}, relhastriggers = ${!isView} where oid = ${oid}`,
  ]
}
