import { WITH_TEMPORARY, type Catalog } from './catalogs.js'
import { literal, type Connection } from './connection.js'

/** For each catalog of objects, its highest id. The server gives out ids in rising order. */
export type Newest = Readonly<Record<string, number>>

export function readNewest(connection: Connection, catalogs: readonly Catalog[]): Promise<Newest> {
  const each = catalogs
    .filter(({ hasObjects }) => hasObjects)
    .map(({ name }) => `select '${name}' as name, coalesce(max(oid), 0)::bigint as id from ${name}`)
  return connection.ask(`select json_object_agg(name, id) from (${each.join(' union all ')}) t`)
}

interface NewObject {
  readonly drop: string
  /** Whether it is still there, since it may have gone with an earlier one. */
  readonly exists: string
  /** What a statement would call it, if it is a table, a type or a function. */
  readonly name: string | null
  readonly isPart: boolean
}

/**
 * Finds the objects that are newer than a checkpoint. Resolves to their names, and to the statement that
 * drops them, if there are any. The caller must check the result, since `CASCADE` may take old objects along.
 */
export async function findNewObjects(
  connection: Connection,
  catalogs: readonly Catalog[],
  newest: Newest,
): Promise<{ names: string[]; drop: string } | undefined> {
  const each = catalogs
    .filter(({ hasObjects }) => hasObjects)
    .map(({ name }) => `select tableoid, oid from ${name} where oid > ${newest[name]}`)
  if (each.length === 0) return undefined
  const objects = await connection.ask<NewObject[] | null>(`${WITH_TEMPORARY}
    select json_agg(json_build_object(
      'exists', format('exists(select from %s where oid = %s)', class::regclass, id),
      'drop', case type
        when 'table constraint' then (select format('alter table %s drop constraint %I cascade', conrelid::regclass, conname)
          from pg_constraint where oid = id)
        when 'statistics object' then 'drop statistics ' || identity
        when 'large object' then format('select lo_unlink(%s)', id)
        else format('drop %s %s cascade', replace(type, '-', ' '), identity) end,
      'name', coalesce(
        (select typname from pg_type where class = tableoid and oid = id),
        (select proname from pg_proc where class = tableoid and oid = id)),
      'isPart', exists(select from pg_depend where classid = class and objid = id and objsubid = 0 and deptype in ('i', 'e', 'P'))
    ) order by id)
    from (${each.join(' union all ')}) new (class, id), pg_identify_object(
      case class when 'pg_largeobject_metadata'::regclass then 'pg_largeobject'::regclass else class end, id, 0)
    where id not in (select id from temporary)`)
  if (!objects) return undefined
  const steps = objects
    .filter(({ isPart }) => !isPart)
    .map(({ exists, drop }) => `if ${exists} then execute ${literal(drop)}; end if;`)
  return {
    // Each table and view has a type of its name.
    names: objects.flatMap(({ name }) => name ?? []),
    drop: `do ${literal(`begin ${steps.join('\n')} end`)}`,
  }
}
