// What a test may do to a database, and a probe whose results must then be those of a new database.

type Statement = string | { name: string; text: string; values: unknown[] }

export interface Change {
  schema: string
  change: Statement[]
  probe: Statement[]
  /** Whether it is undone in place, so that no connection ends. */
  isInPlace?: boolean
}

const ITEMS = `create table items (id serial primary key, n int); insert into items (n) values (3), (2), (1);`
const FAMILY = `create table parents (id int primary key, name text unique, favourite int);
  create table children (id int primary key, parent int references parents on delete cascade on update cascade);
  alter table parents add foreign key (favourite) references children on delete set null;
  insert into parents values (1, 'a'), (2, 'b'), (3, 'c'); insert into children values (1, 1), (2, 1), (3, 2);
  update parents set favourite = id where id = 1;`
const BOTH = ['table parents', 'table children']
const add = (table: string, value: string) => ({
  name: `add ${table}`,
  text: `insert into ${table} values ($1) returning *`,
  values: [value],
})

/** Each has a schema of its own, which is first on the `search_path`. */
export const CHANGES: Record<string, Change> = {
  'VACUUM FULL, then DDL': {
    schema: ITEMS,
    change: ['vacuum full items, pg_class', 'create table z (a int)'],
    probe: ['table items', 'table z'],
  },
  'a dropped rule, then ANALYZE': {
    schema: `${ITEMS} create rule hide as on delete to items do instead update items set n = 0 where id = old.id`,
    change: ['drop rule hide on items', 'analyze items'],
    probe: ['delete from items', 'table items'],
  },
  ANALYZE: {
    schema: `create table items as select 1 as n`,
    change: ['analyze items'],
    probe: [`select reltuples from pg_class where oid = 'items'::regclass`],
  },
  'ANALYZE that finds the same size': {
    schema: `create table items as select 1 as n from generate_series(1, 9); analyze items`,
    change: ['update items set n = 2', 'analyze items'],
    probe: [`select most_common_vals::text from pg_stats where schemaname = current_schema()`],
  },
  CLUSTER: {
    schema: `${ITEMS} create index by_n on items (n); alter table items cluster on by_n`,
    change: ['cluster items'],
    probe: ['table items'],
  },
  'a rewrite to the same type': {
    schema: ITEMS,
    change: ['alter table items alter n type int using n + 1'],
    probe: ['table items'],
  },
  'writes while triggers are off': {
    schema: ITEMS,
    change: [
      'alter table items disable trigger user; delete from items; alter table items enable trigger user',
    ],
    probe: ['table items'],
  },
  'DISABLE TRIGGER ALL': {
    schema: ITEMS,
    change: ['alter table items disable trigger all', 'delete from items'],
    probe: ['alter table items disable trigger all', 'table items'],
  },
  'a column that is only renamed': {
    schema: ITEMS,
    change: ['alter table items rename n to m'],
    probe: ['table items'],
  },
  'a function that is replaced': {
    schema: 'create function one() returns int return 1',
    change: ['create or replace function one() returns int return 2'],
    probe: ['select one()'],
  },
  'a table with no key, in a publication': {
    schema: 'create table log (line text); create publication feed for table log',
    change: [`insert into log values ('x')`],
    probe: ['table log', 'delete from log'],
    isInPlace: true,
  },
  'an old row under a domain’s new check': {
    schema: `create domain email as text; create table people (mail email); insert into people values ('hush-hush');
      alter domain email add check (value ~ '@') not valid`,
    change: ['delete from people'],
    probe: ['table people'],
  },
  'an index whose function needs the search_path': {
    schema: `${ITEMS} create function twice(int) returns int immutable language sql as 'select 2 * $1';
      create function checked(int) returns boolean immutable language plpgsql as 'begin return twice($1) > 0; end';
      alter table items add check (checked(n))`,
    change: ['delete from items'],
    probe: ['table items'],
    isInPlace: true,
  },
  'a prepared statement on a type that was made again': {
    schema: `create type mood as enum ('up'); create table days (mood mood)`,
    change: [
      `drop table days; drop type mood; create type mood as enum ('up'); create table days (mood mood)`,
      add('days', 'up'),
    ],
    probe: [add('days', 'up')],
  },
  'a prepared statement on a new table': {
    schema: '',
    change: ['create table made (n int)', add('made', '1')],
    probe: ['create table made (n text)', add('made', 'one')],
  },
  'rights on the database, and its settings': {
    schema: '',
    change: [
      `do $$ begin execute format('revoke temporary on database %1$I from public; alter database %1$I set work_mem = 99', current_database()); end $$`,
    ],
    probe: [
      `select has_database_privilege('public', current_database(), 'temporary'), current_setting('work_mem')`,
    ],
  },
  'a large object': {
    schema: `select lo_from_bytea(7000, 'seed')`,
    change: [`select lo_put(7000, 1, 'x')`],
    probe: ['select lo_get(7000)'],
  },
  'a transaction that is left prepared': {
    schema: ITEMS,
    change: [`begin; delete from items; prepare transaction 'left ROLE'`],
    probe: [
      'delete from items returning *',
      'select gid from pg_prepared_xacts where database = current_database()',
    ],
  },
  'a helper that empties the tables of all schemas': {
    schema: ITEMS,
    change: [
      `delete from items; do $$ declare each text; begin
        for each in select format('%I.%I', schemaname, tablename) from pg_tables where tablename ~ 'journal'
        loop execute 'delete from ' || each; end loop; end $$`,
    ],
    probe: ['table items'],
  },
  'keys in a circle that cascade': {
    schema: FAMILY,
    change: [
      `update parents set name = 'z' where id = 2`,
      'update parents set id = 9 where id = 3',
      'delete from parents where id = 1',
      `insert into parents values (1, 'y'); insert into children values (7, 1); update parents set favourite = 7`,
    ],
    probe: BOTH,
    isInPlace: true,
  },
  'TRUNCATE, with triggers and policies': {
    schema: `${FAMILY} ${ITEMS} create function noted() returns trigger language plpgsql set search_path from current
        as 'begin insert into items (n) values (0); return null; end';
      create trigger noted after insert or update or delete or truncate on children execute function noted();
      alter table children enable always trigger noted;
      alter table items enable row level security, force row level security; create policy low on items using (n < 3)`,
    change: ['truncate parents restart identity cascade', 'delete from items'],
    probe: [...BOTH, 'delete from children', 'table items'],
    isInPlace: true,
  },
  'a refreshed view': {
    schema: `${ITEMS} create materialized view total as select sum(n) from items; create unique index on total (sum)`,
    change: ['delete from items where n = 1', 'refresh materialized view concurrently total'],
    probe: ['table total'],
    isInPlace: true,
  },
  'a refreshed view that was behind': {
    schema: `${ITEMS} create materialized view total as select sum(n) from items; delete from items`,
    change: ['refresh materialized view total'],
    probe: ['table total'],
  },
  'new objects of many kinds': {
    schema: `${ITEMS} create table parts (n int) partition by list (n)`,
    change: [
      `create table made (id serial primary key, item int references items); insert into made (item) values (1);
        create table part partition of parts for values in (1); insert into parts values (1);
        create view seen as table made; create unique index on items (n); alter table items add check (n > 0);
        create type mood as enum ('up'); create function nothing() returns trigger language plpgsql as 'begin return null; end';
        create trigger none before insert on items for each row execute function nothing();
        create policy none on items using (false); create rule none as on update to items do instead nothing;
        create statistics both_columns on id, n from items; create publication of_items for table items;
        create extension citext; create schema more; select lo_from_bytea(7001, 'new')`,
    ],
    probe: [
      'insert into items (n) values (1), (-1)',
      'update items set n = 5',
      'table parts',
      'table made',
      'create extension citext',
      'select lo_get(7001)',
    ],
    isInPlace: true,
  },
  'DDL that changes nothing': {
    schema: `${ITEMS} create function one() returns int language sql as 'select 1'`,
    change: [
      `create table if not exists items (); create or replace function one() returns int language sql as 'select 1'; reindex table items`,
    ],
    probe: ['table items'],
    isInPlace: true,
  },
}
