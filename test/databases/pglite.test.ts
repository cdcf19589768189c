import { PGlite } from '@electric-sql/pglite'
import { testRecipe } from '../support/rewinding'

const database = new PGlite()
await database.exec(`
  create table notes (id int generated always as identity primary key, text text, size int generated always as (length(text)) stored);
  create table "Tags" (id serial, note int references notes);
  insert into notes (text) values ('seed')`)

const STEPS = `
  select format('create temp table %I as select %s from only %s', copy, columns, name) as save,
    format('delete from only %s; insert into %1$s (%s) overriding system value table %I; drop table %3$I',
      name, columns, copy) as restore
  from (
    select attrelid::regclass as name, gen_random_uuid() as copy, string_agg(quote_ident(attname), ',') as columns
    from pg_attribute join pg_class on oid = attrelid
    where oid >= 16384 and relkind = 'r' and relpersistence <> 't'
      and attnum > 0 and not attisdropped and attgenerated = ''
    group by 1
  ) tables
  union all
  select '', format('select setval(%L, %s, %L)',
    format('%I.%I', schemaname, sequencename), coalesce(last_value, start_value), last_value is not null)
  from pg_sequences`

async function snapshot() {
  const { rows } = await database.query<{ save: string; restore: string }>(STEPS)
  await database.exec(rows.map(({ save }) => save).join(';'))
  const steps = rows.map(({ restore }) => restore).join(';')
  return () =>
    database.exec(`begin; set local session_replication_role = replica; ${steps}; commit`)
}

testRecipe({
  snapshot,
  add: (text) =>
    database.transaction(async (inside) => {
      const { rows } = await inside.query<any>(
        'insert into notes (text) values ($1) returning id',
        [text],
      )
      await inside.query('insert into "Tags" (note) values ($1)', [rows[0].id])
      return rows[0].id
    }),
  all: async () =>
    (await database.query<any>('select text from notes')).rows.map((row) => row.text),
})
