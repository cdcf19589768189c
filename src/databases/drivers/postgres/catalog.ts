import { arrayOf, type Connection } from './connection.js'
import { SAVED, SAVED_CATALOG } from './install.js'
import { IS_APPLICATIONS } from './tables.js'

// The schema is rewound by putting the rows of the system catalogs back. So there is no list of the
// kinds of DDL and their inverses, each object keeps its id, and no connection has to end.

export interface Catalog {
  readonly name: string
  /** The column that says which object a row is about. */
  readonly key: string
  /** The rows of a catalog that all databases share which belong to this one. */
  readonly filter: string
}

/** How the catalogs differ from a level. */
interface Difference {
  /** By catalog, the places of the rows that the level lacks, and of the level's rows that are gone. */
  readonly added: Record<string, string[]> | null
  readonly gone: Record<string, string[]> | null
  readonly objects: number[]
  /** The relations whose files may not fit the level, or which may have been written to unseen. */
  readonly relations: number[]
}

const LIVE = 'information_schema.harness_live_catalog'
const CLEAR_FILES = 'information_schema.harness_clear_files'
export const THIS_DATABASE = '(select oid from pg_database where datname = current_database())'

export const CATALOGS = `select array(select json_build_object(
    'name', relname,
    'key', (select attname from pg_attribute where attrelid = c.oid and atttypid = 'oid'::regtype and attnum > 0
      order by attname in ('oid', 'objid') desc, attnum limit 1),
    'filter', case relname when 'pg_shdepend' then 'dbid' when 'pg_db_role_setting' then 'setdatabase' else '' end
  ) from pg_class c where relnamespace = 'pg_catalog'::regnamespace and relkind = 'r'
    and relname not in ('pg_statistic', 'pg_statistic_ext_data')
    and (not relisshared or relname in ('pg_shdepend', 'pg_db_role_setting')) order by relname)`

export const rowsOf = ({ name, filter }: Catalog): string =>
  filter ? `${name} where ${filter} = ${THIS_DATABASE}` : name

/** An expression that changes with any of these rows, since each write has a later transaction id. */
export const stampOf = (rows: string): string =>
  `(select count(*) || ' ' || coalesce(sum(xmin::text::bigint), 0) from ${rows})`

/** What can change with no event trigger. */
const UNANNOUNCED = /^pg_(largeobject|event_trigger|db_role_setting)/

const isAt = (level: number | string): string =>
  `level <= ${level} and (until is null or until > ${level})`

/** Has every session read its tables' indexes and triggers again, which a write to a catalog does not. */
export const FLUSH_CACHES =
  'create publication harness_flush for all tables; drop publication harness_flush'

/** The harness's own writes to `pg_class` are no change of the schema. */
export const ACCEPT_OWN_WRITES = `update ${SAVED_CATALOG} s set tid = c.ctid, xid = c.xmin
  from pg_class c where c.xmin = pg_current_xact_id()::xid
  and s.key = c.oid and s.catalog = 'pg_class' and until is null`

/** The saved versions of a copy's system catalogs. */
export class Schema {
  readonly #catalogs: readonly Catalog[]

  constructor(catalogs: readonly Catalog[]) {
    this.#catalogs = catalogs
  }

  /** The expression that tells of the changes for which the journal has no entry. */
  get fingerprint(): string {
    const watched = this.#catalogs.filter(({ name }) => UNANNOUNCED.test(name))
    return `concat_ws(' ', ${watched.map((each) => stampOf(rowsOf(each))).join()})`
  }

  get vacuum(): string {
    return `vacuum (skip_locked) ${SAVED_CATALOG}, ${this.#catalogs.map(({ name }) => name).join()}`
  }

  get install(): string {
    const all = this.#catalogs.map(
      (each) =>
        `select '${each.name}'::text as catalog, ctid as tid, xmin as xid, ${each.key} as key from ${rowsOf(each)}`,
    )
    return `
      create unlogged table ${SAVED_CATALOG} (level int, until int, catalog text, tid tid, xid xid, key oid,
        ${this.#catalogs.map(({ name }) => `${name} pg_catalog.${name}`).join()});
      create index on ${SAVED_CATALOG} (key) where catalog = 'pg_class';

      -- Temporary objects belong to their sessions.
      create view ${LIVE} as with recursive temporary as (
        select oid from pg_namespace where nspname ~ '^pg_(toast_)?temp_'
        union select objid from pg_depend join temporary on refobjid = temporary.oid
      ) select * from (${all.join(' union all ')}) live where key not in (select oid from temporary);

      -- Removes the files of new relations, and has the saved rows name files that are there.
      create function ${CLEAR_FILES}(at int) returns void language plpgsql as $$
      declare object record;
      begin
        for object in select c.oid from pg_class c
          where relkind in ('r', 'm', 'i', 'S') and ${IS_APPLICATIONS} and not exists(
            select from ${SAVED_CATALOG} where catalog = 'pg_class' and key = c.oid and ${isAt('at')})
          order by relkind = 'r' desc
        loop begin
          execute (select format('drop %s %s cascade', type, identity)
            from pg_identify_object('pg_class'::regclass, object.oid, 0) where identity is not null);
        -- It has gone with another, or is a part of one. A file that is left goes with the copy.
        exception when null_value_not_allowed or dependent_objects_still_exist then null;
        end; end loop;

        update ${SAVED_CATALOG} set pg_class.relfilenode = c.relfilenode from pg_class c
        where catalog = 'pg_class' and key = c.oid and (pg_class).relfilenode <> c.relfilenode;

        -- TRUNCATE gives a dropped table a new file. A dropped sequence takes that of a new sequence.
        for object in select key, 'information_schema.harness_spare_' || key as spare from ${SAVED_CATALOG}
          where catalog = 'pg_class' and (pg_class).relkind = 'S' and ${isAt('at')}
            and key not in (select oid from pg_class)
        loop
          execute 'create sequence if not exists ' || object.spare;
          update ${SAVED_CATALOG} set pg_class.relfilenode = pg_relation_filenode(object.spare)
          where catalog = 'pg_class' and key = object.key;
        end loop;
      end $$`
  }

  /** The statements that forget the levels above this one. */
  forgetAbove(level: number): string[] {
    const hasDdl = `exists(select from ${SAVED} where rel = 0 and level > ${level})`
    return [
      `delete from ${SAVED_CATALOG} where level > ${level} and ${hasDdl}`,
      `update ${SAVED_CATALOG} set until = null where until > ${level} and ${hasDdl}`,
    ]
  }

  /** Resolves to nothing if the catalogs are as they were at a level. */
  async compare(connection: Connection, level: number): Promise<Difference | undefined> {
    const byCatalog = (column: string): string => `(select json_object_agg(catalog, places) from (
      select catalog, json_agg(${column}) as places from differing where ${column} is not null group by 1) lists)`
    const difference = await connection.ask<Difference>(`with differing as (
        select catalog, live.tid as added, saved.ctid as gone, coalesce(live.key, saved.key) as key, parent
        from ${LIVE} live full join (
          select ctid, catalog, tid, xid, key, coalesce((pg_index).indrelid, (pg_trigger).tgrelid) as parent
          from ${SAVED_CATALOG} where ${isAt(level)}
        ) saved using (catalog, tid, xid)
        where live.key is null or saved.key is null
      ) select json_build_object('added', ${byCatalog('added')}, 'gone', ${byCatalog('gone')},
        'objects', array(select distinct key::bigint from differing),
        'relations', array(select distinct coalesce(parent, key)::bigint from differing
          where parent is not null or catalog in ('pg_class', 'pg_attribute')))`)
    return difference.objects.length > 0 ? difference : undefined
  }

  /** Makes a level equal to the catalogs. A level below 0 stands alone. */
  async save(connection: Connection, level: number): Promise<void> {
    const { added, gone } = (await this.compare(connection, level)) ?? {}
    await connection.run(
      `update ${SAVED_CATALOG} set until = ${level} where ctid = any(${arrayOf(Object.values(gone ?? {}).flat())})`,
      `delete from ${SAVED_CATALOG} where until = level`,
      ...this.#each(
        added,
        (
          { name, key },
          places,
        ) => `insert into ${SAVED_CATALOG} (level, until, catalog, tid, xid, key, ${name})
          select ${level}, ${level < 0 ? 0 : 'null'}, '${name}', ctid, xmin, ${key}, t from ${name} t where ctid = any(${places})`,
      ),
    )
  }

  /** Must be committed before `restore`, or else a file could be removed twice. */
  clearFiles(level: number): string {
    return `select ${CLEAR_FILES}(${level})`
  }

  /** Makes the catalogs equal to a level. In the same transaction, the returned relations must be rebuilt. */
  async restore(connection: Connection, level: number): Promise<number[]> {
    const difference = await this.compare(connection, level)
    if (!difference) return []
    const { added, gone, objects, relations } = difference
    const locks = await connection.ask<
      string[]
    >(`select array(select 'lock table only ' || oid::regclass
      from pg_class c where oid = any(${arrayOf(relations)}) and relkind in ('r', 'p') and ${IS_APPLICATIONS})`)
    await connection.run(
      ...locks,
      // Statistics hold values of a column's type, which may be about to change.
      `delete from pg_statistic where starelid = any(${arrayOf(objects)})`,
      `delete from pg_statistic_ext_data where stxoid = any(${arrayOf(objects)})`,
      ...this.#each(added, ({ name }, places) => `delete from ${name} where ctid = any(${places})`),
      ...this.#each(
        gone,
        ({ name }, places) =>
          `insert into ${name} select (${name}).* from ${SAVED_CATALOG} where ctid = any(${places})`,
      ),
      FLUSH_CACHES,
    )
    return relations
  }

  #each(
    lists: Difference['added'] | undefined,
    statement: (catalog: Catalog, places: string) => string,
  ): string[] {
    return this.#catalogs.flatMap((catalog) => {
      const places = lists?.[catalog.name]
      return places ? statement(catalog, arrayOf(places)) : []
    })
  }
}
