import { ContextError, lines } from '../../../support/errors.js'
import { FIRST_USER_ID } from './catalogs.js'
import { arrayOf, type Connection } from './connection.js'
import { ROW_TRIGGER, rowTextOf, TRUNCATE_TRIGGER, type Journal } from './journal.js'

/**
 * The commands that a trigger fires for, as the bits of `pg_trigger.tgtype`. The last is the harness's own, for
 * the statement of a foreign key's action. That fires rules and statement triggers, even if it finds no row.
 */
export const COMMAND = { insert: 4, delete: 8, update: 16, truncate: 32, action: 256 }

/** Something that would act on the harness's writes or refuse them, and the `ALTER TABLE` actions that suspend it. */
export type Guard = readonly [commands: number, off: string, on: string]

/** A table whose changes the journal has. */
export interface Table {
  readonly oid: number
  readonly name: string
  /** The columns that `INSERT` can give a value, and those that `UPDATE` can. */
  readonly columns: readonly string[]
  readonly updatable: readonly string[]
  /** The expression for a row `t` as text. */
  readonly text: string
  /** The columns of a unique key, if possible of one that foreign keys refer to. */
  readonly key: readonly string[]
  /** The tables that have a foreign key to it. */
  readonly referrers: readonly number[]
  /**
   * Whether a foreign key would mind if a row were deleted and inserted again: one that refers to the table,
   * or one of its own that is not valid. Only a superuser can turn those off.
   */
  readonly isPinned: boolean
  readonly guards: readonly Guard[]
  /** Whether the schema itself says if autovacuum is to come to it. */
  readonly setsAutovacuum: boolean
  /** Whether the planner has been told its size. */
  readonly isEstimated: boolean
  /** The number of its rows, up to `MANY_ROWS`, and of its pages. */
  readonly rows: number
  readonly pages: number
}

export const MANY_ROWS = 10_000

/** The relations `c` that belong to the application, and not to one of its sessions. */
export const IS_APPLICATIONS = `c.relpersistence <> 't' and c.oid >= ${FIRST_USER_ID} and c.relname <> 'harness_journal'`
export const QUALIFIED_NAME = `c.relnamespace::regnamespace || '.' || quote_ident(c.relname)`
export const IS_READABLE = `has_schema_privilege(c.relnamespace, 'usage') and has_table_privilege(c.oid, 'select')`

const IS_OWN = `pg_has_role(c.relowner, 'usage') and has_schema_privilege(c.relnamespace, 'usage')`
const COLUMNS = `from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped and attgenerated = ''`

/** Whether a trigger or a rule acts in the harness's session, and the word that enables it as it was. */
const acts = (column: string): string =>
  `${column} in ('A', case current_setting('session_replication_role') when 'replica' then 'R' else 'O' end::"char")`
const modeOf = (column: string): string =>
  `case ${column} when 'A' then 'always' when 'R' then 'replica' else '' end`

const GUARDS = `
  select json_build_array(tgtype + (1 - tgtype % 2) * ${COMMAND.action}, format('disable trigger %I', tgname), format('enable %s trigger %I', ${modeOf('tgenabled')}, tgname))
  from pg_trigger where tgrelid = c.oid and not tgisinternal and ${acts('tgenabled')}
    and tgname not in ('${ROW_TRIGGER}', '${TRUNCATE_TRIGGER}')
  union all select json_build_array(-1, format('disable rule %I', rulename), format('enable %s rule %I', ${modeOf('ev_enabled')}, rulename))
  from pg_rewrite where ev_class = c.oid and ${acts('ev_enabled')}
  union all select json_build_array(${~COMMAND.action}, 'no force row level security', 'force row level security')
  where row_security_active(c.oid)
  -- A published table with no key allows neither DELETE nor UPDATE.
  union all select json_build_array(${COMMAND.delete | COMMAND.update}, 'replica identity full',
    'replica identity ' || case relreplident when 'd' then 'default' else 'nothing' end)
  where exists(select from pg_publication) and (relreplident = 'n'
    or relreplident = 'd' and not exists(select from pg_index where indrelid = c.oid and indisprimary))`

const TABLES = `select array(select json_build_object(
    'oid', c.oid::bigint, 'name', ${QUALIFIED_NAME}, 'text', (${rowTextOf('c.oid')}),
    'columns', array(select quote_ident(attname) ${COLUMNS} order by attnum),
    'updatable', array(select quote_ident(attname) ${COLUMNS} and attidentity <> 'a' order by attnum),
    'key', array(select quote_ident(attname) from pg_attribute where attrelid = c.oid and attnum = any((
      select indkey[:indnkeyatts - 1] from pg_index
      where indrelid = c.oid and indisunique and indisvalid and indexprs is null and indpred is null
      order by indexrelid in (select tgconstrindid from pg_trigger where tgrelid = c.oid) desc, indisprimary desc limit 1)::int2[])),
    'referrers', array(select distinct conrelid::bigint from pg_constraint where confrelid = c.oid),
    'isPinned', exists(select from pg_trigger join pg_constraint k on k.oid = tgconstraint
      where tgrelid = c.oid and (confrelid = c.oid or not convalidated) and ${acts('tgenabled')}),
    'guards', array(${GUARDS}), 'setsAutovacuum', coalesce(reloptions::text ~ 'autovacuum_enabled', false),
    'isEstimated', reltuples >= 0, 'pages', pg_relation_size(c.oid) / current_setting('block_size')::int
  ) from pg_class c where relkind = 'r' and ${IS_APPLICATIONS} and ${IS_OWN} order by c.oid)`

/** Gives the journal's triggers to each table that lacks them, and describes all that have them. */
export async function watchTables(connection: Connection, journal: Journal): Promise<Table[]> {
  const unwatched = await connection.ask<string[]>(`array(
    select ${QUALIFIED_NAME} from pg_class c where relkind = 'r' and ${IS_APPLICATIONS} and ${IS_OWN}
      and (select count(*) from pg_trigger where tgrelid = c.oid and tgenabled = 'A'
        and tgname in ('${ROW_TRIGGER}', '${TRUNCATE_TRIGGER}')) < 2)`)
  await connection.run(journal.install, ...unwatched.map((name) => journal.watch(name)))
  const tables = await connection.ask<Table[]>(TABLES)
  const counts = await connection.ask<number[]>(
    `array[${tables.map(({ name }) => `(select count(*) from (select from only ${name} limit ${MANY_ROWS}) t)`).join()}]::int[]`,
  )
  return tables.map((table, index) => ({ ...table, rows: counts[index] ?? 0 }))
}

/**
 * The tables of other roles, such as an extension's. The harness can give those no trigger, and can only see
 * that they have changed. It refuses one that it cannot even read, unless that is an extension's private one.
 */
export async function readOthersTables(
  connection: Connection,
  watched: readonly Table[],
): Promise<string[]> {
  const all = await connection.ask<
    { name: string; isTable: boolean; isHidden: boolean; isPrivate: boolean }[]
  >(`array(
    select json_build_object('name', ${QUALIFIED_NAME}, 'isTable', relkind = 'r',
      'isHidden', not (${IS_READABLE}) or row_security_active(c.oid),
      'isPrivate', exists(select from pg_depend where classid = c.tableoid and objid = c.oid and deptype = 'e'))
    from pg_class c where relkind in ('r', 'S') and ${IS_APPLICATIONS} and c.oid <> all(${arrayOf(watched.map(({ oid }) => oid))}))`)
  const hidden = all.find(({ isHidden, isPrivate }) => isHidden && !isPrivate)
  if (hidden) {
    throw new ContextError(
      lines(
        `isolateDatabase may not read all of ${hidden.name}, so it could not tell when a test has changed that.`,
        `Have a superuser run: ALTER TABLE ${hidden.name} OWNER TO ${await connection.ask<string>('quote_ident(current_user)')}`,
      ),
    )
  }
  return all.filter(({ isTable, isHidden }) => isTable && !isHidden).map(({ name }) => name)
}
