import { arrayOf, type Connection } from './connection.js'
import { ROW_TRIGGER, TRUNCATE_TRIGGER } from './journal.js'

// The system catalogs are only ever read. They tell whether a schema is what it was, whatever command
// has changed it, so there is no list of the kinds of DDL.

/** A catalog, or something else that a test can change and that no trigger hears of. */
export interface Catalog {
  readonly name: string
  /** What follows `from`. The rows are called `t`. */
  readonly rows: string
  /** The id of the object that a row is about. */
  readonly key: string
  /** A number that changes with each write to a row. It is cheap to read. */
  readonly version: string
  /** A number that changes only if the row then says something else. */
  readonly content: string
  /** Whether each row is an object that `DROP` can remove. */
  readonly hasObjects?: boolean
  /** Whether it describes relations. It is large, but a write to it always shows elsewhere too. */
  readonly isOfRelations?: boolean
  /** Whether it can change with no event trigger. */
  readonly isSilent?: boolean
  /** Whether it is about the database as a whole, and so is not handed on by a template. */
  readonly isShared?: boolean
}

/** Objects with lower ids come with the server. */
export const FIRST_USER_ID = 16384
const PUBLIC_SCHEMA = 2200

export const THIS_DATABASE = '(select oid from pg_database where datname = current_database())'
const WRITER = 't.xmin::text::bigint'
/** What each mark begins with. */
const MARK_START = '{"host":'
/** What the harness sets on a table that it often rewinds. */
export const NO_AUTOVACUUM = 'autovacuum_enabled=false'

export const hashOf = (...values: string[]): string =>
  `hashtextextended(row(${values.join()})::text collate "C", 0)`

/** Where a table's rows lie, the planner's estimates, and summaries of other catalogs, which may lag. */
const PHYSICAL =
  /^rel(filenode|pages|tuples|all(visible|frozen)|frozenxid|minmxid|has(index|rules|triggers|subclass)|options|checks)$|^indcheckxmin$/

/** An owner may not read these, so something else stands in for them. */
const UNREADABLE = /^pg_(statistic|statistic_ext_data|largeobject|user_mapping)$/
/** Their rows have ids, and are only parts of objects. */
const PARTS = /^pg_(enum|amop|amproc)$/

const OF_RELATIONS = /^pg_(class|attribute|attrdef|index|trigger|depend)$/

const byValue = (name: string, rows: string, ...values: string[]): Catalog => ({
  name,
  rows,
  key: '0',
  version: hashOf(...values),
  content: hashOf(...values),
  isSilent: true,
})

const shared = (name: string, where: string, ...values: string[]): Catalog => ({
  ...byValue(name, `${name} t where ${where}`, ...values),
  isShared: true,
})

const OTHERS: readonly Catalog[] = [
  shared(
    'pg_database',
    'datname = current_database()',
    'datdba, datacl, datistemplate, datallowconn, datconnlimit',
  ),
  shared('pg_db_role_setting', `setdatabase = ${THIS_DATABASE}`, 'setrole, setconfig'),
  shared(
    'pg_shdescription',
    `objoid = ${THIS_DATABASE}`,
    `starts_with(description, '${MARK_START}')`,
  ),
  shared(
    'pg_prepared_xacts',
    `(select current_setting('max_prepared_transactions') <> '0') and database = current_database()`,
    'gid',
  ),
  {
    ...byValue(
      'extension members',
      `pg_depend t where refclassid = 'pg_extension'::regclass`,
      'objid, refobjid',
    ),
    isSilent: false,
  },
  { ...byValue('pg_user_mappings', 'pg_user_mappings t', 't.*'), isSilent: false },
  // `REASSIGN OWNED` fires no event trigger.
  {
    ...shared(
      'pg_shdepend',
      `dbid = ${THIS_DATABASE}`,
      'classid, objid, objsubid, refobjid, deptype',
    ),
    key: 'objid',
    version: 'refobjid::bigint',
  },
  byValue(
    'large objects',
    'pg_largeobject_metadata t',
    'oid, lomowner, lomacl, sha256(lo_get(oid))',
  ),
]

/** A table with no journal. */
export const rowsOf = (table: string): Catalog => ({
  name: table,
  rows: `only ${table} t`,
  key: '0',
  version: WRITER,
  content: WRITER,
  isSilent: true,
})

/** How often a command has analysed or vacuumed each table. That changes plans, and an owner may not read statistics. */
export function maintenanceOf(tables: readonly { oid: number; isEstimated: boolean }[]): Catalog[] {
  const count = 'pg_stat_get_analyze_count(id) + pg_stat_get_vacuum_count(id)'
  const among = (name: string, some: typeof tables): Catalog => ({
    name,
    // Before version 15 the count comes late, and would blame another test.
    rows: `unnest(${arrayOf(some.map(({ oid }) => oid))}::oid[]) id
      where (select current_setting('server_version_num')::int >= 150000) and ${count} > 0`,
    key: '0',
    version: count,
    content: count,
  })
  // The first estimate of a table's size is a change to the relation, which a later one need not be.
  const estimated = tables.filter(({ isEstimated }) => isEstimated)
  return [
    { ...among('maintenance', tables), isOfRelations: true },
    { ...among('repeated maintenance', estimated), isSilent: true },
  ]
}

/** Lists the catalogs of this version of the server. */
export async function readCatalogs(
  connection: Connection,
  isSuperuser: boolean,
): Promise<Catalog[]> {
  const all = await connection.ask<{ name: string; key: string; columns: string[] }[]>(`
    select json_agg(catalogs order by name) from (
      select relname as name, array_agg(attname order by attnum) as columns,
        (array_agg(attname order by attname in ('oid', 'objid') desc, attnum)
          filter (where atttypid = 'oid'::regtype))[1] as key
      from pg_class c join pg_attribute on attrelid = c.oid and attnum > 0
      where relnamespace = 'pg_catalog'::regnamespace and relkind = 'r' and not relisshared group by 1
    ) catalogs`)
  const extra: Record<string, string> = {
    pg_class: `nullif(array_remove(reloptions, '${NO_AUTOVACUUM}'), '{}')`,
    // Rows may have been written unseen while the journal's triggers were off.
    pg_trigger: `case when tgname in ('${ROW_TRIGGER}', '${TRUNCATE_TRIGGER}') then t.xmin end`,
  }
  const catalogs = all
    .filter(({ name }) => !UNREADABLE.test(name))
    .map(({ name, key, columns }): Catalog => {
      const isLargeObject = name === 'pg_largeobject_metadata'
      const mayBePublic = /^pg_(namespace|description|seclabel)$/.test(name)
      const isUsers = `(${key} >= ${FIRST_USER_ID}${mayBePublic ? ` or ${key} = ${PUBLIC_SCHEMA}` : ''})`
      const values = columns.filter((each) => !PHYSICAL.test(each)).map((each) => `t.${each}`)
      return {
        name,
        // Only a superuser can change the server's own objects.
        rows: `${name} t ${isSuperuser || isLargeObject ? '' : `where ${isUsers}`}`,
        key,
        version: WRITER,
        content: `case when ${isUsers} then ${hashOf(...values, extra[name] ?? '0')} else ${WRITER} end`,
        hasObjects: key === 'oid' && !PARTS.test(name),
        isOfRelations: OF_RELATIONS.test(name),
        isSilent: name === 'pg_event_trigger',
      }
    })
  return [...catalogs, ...OTHERS]
}

/** An expression that changes with each write to any of these catalogs. */
export function stampOf(catalogs: readonly Pick<Catalog, 'rows' | 'version'>[]): string {
  const all = catalogs.map(({ rows, version }) => `select ${version} as version from ${rows}`)
  return `(select count(*) || ' ' || coalesce(sum(version), 0) from (${all.join(' union all ')}) t)`
}

/** Temporary objects belong to their sessions. This begins a query, which can then leave them out. */
export const WITH_TEMPORARY = `with recursive temporary (class, id) as (
    select tableoid, oid from pg_namespace where nspname ~ '^pg_(toast_)?temp_'
    union select classid, objid from temporary, lateral (
      select * from pg_depend where refclassid = class and refobjid = id offset 0) dependants
  )`

/** An expression that changes with what a catalog says. It needs `WITH_TEMPORARY`. */
export function contentOf({ rows, key, content }: Catalog, where = 'true'): string {
  return `(select count(*) || ' ' || coalesce(sum(content), 0) from (
    select ${key} as key, ${content} as content from ${rows}) t where ${where} and key not in (select id from temporary))`
}
