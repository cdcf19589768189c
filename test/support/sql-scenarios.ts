import pg from 'pg'

// Exchanges whose result depends on real commits, sessions and locks. Each step is a statement, on the
// first client or on the one that its prefix names.

const LOGIN = { user: 'tenant', password: 'hush-hush' }

export const SCHEMA = `
  do $$ begin create role tenant login password '${LOGIN.password}'; create role auditor; grant auditor to tenant;
    create role traveller login password '${LOGIN.password}'; alter role traveller set timezone = 'Asia/Tokyo';
    exception when duplicate_object or unique_violation then null; end $$;
  create table secrets (owner text); insert into secrets values ('ann'), ('bob');
  alter table secrets enable row level security;
  create policy owned on secrets using (owner = current_setting('app.owner', true));
  create table jobs (id int primary key); insert into jobs values (1), (2);
  create table steps (job int references jobs deferrable initially deferred);
  create function act_as(text) returns text language sql as $$ select set_config('app.owner', $1, true) $$;
  create function audit() returns void language sql as $$ insert into notes (text) values ('audit') $$;
  grant all on all tables in schema public to tenant, auditor`

const CLIENTS = {
  main: {},
  other: {},
  tenant: LOGIN,
  tenant2: LOGIN,
  traveller: { ...LOGIN, user: 'traveller' },
  readonly: { options: '-c default_transaction_read_only=on' },
}

const add = (text: string) => `insert into notes (text) values ('${text}') returning id`
const NOTES = 'select text from notes order by id'

export const SCENARIOS: Record<string, string[]> = {
  'ids begin anew': [add('a'), add('b'), 'select lastval()'],
  'several statements fail together': [`${add('a')}; set work_mem = '8MB'; ${add('a')}`, NOTES],
  'a commit among several statements': [`${add('a')}; commit; ${add('a')}`, NOTES],
  'a misspelt BEGIN': ['begin isolation level serialisable', 'commit'],
  'a string with millions of escapes': [`select length(E'${'\\n'.repeat(5e6)}');`],
  'a block commits': [`do $$ begin insert into jobs values (3); commit; end $$`, 'table jobs'],
  'a chain stays read-only': ['begin read only', 'commit and chain', add('a'), 'rollback'],
  'a local setting ends': [
    `tenant: select set_config('app.owner', 'ann', true)`,
    'tenant: table secrets',
  ],
  'a setting is one session’s': [
    `tenant: select set_config('app.owner', 'ann', false)`,
    'tenant2: table secrets',
    'tenant: table secrets',
  ],
  'a local setting is one transaction’s': [
    'tenant: begin',
    `tenant: set local app.owner = 'ann'`,
    'tenant2: table secrets',
    'tenant: commit',
  ],
  'a role is reset to the login’s': [
    'select 1',
    'tenant: set role auditor',
    'tenant: reset role',
    'tenant: select current_user',
    'tenant: table secrets',
  ],
  'a role is reset in a transaction': [
    'select 1',
    'tenant: begin',
    'tenant: reset role',
    'tenant: table secrets',
    'tenant: commit',
  ],
  'a session’s user is reset in a transaction': [
    'select 1',
    'tenant: begin',
    'tenant: reset session authorization',
    'tenant: table secrets',
    'tenant: commit',
  ],
  'a function’s local setting ends': [
    'tenant: begin',
    `tenant: select act_as('ann')`,
    'tenant: commit',
    'tenant: table secrets',
  ],
  'a role has settings of its own': ['select 1', 'traveller: show timezone'],
  'the session’s user': ['select 1', 'tenant: select session_user'],
  'a read-only client': [`readonly: ${add('a')}`, NOTES],
  'a read-only session': ['set session characteristics as transaction read only', add('a')],
  'a temporary table goes at a commit': [
    'begin',
    'create temp table s () on commit drop',
    'commit',
    `select to_regclass('s')`,
  ],
  'a temporary table is one session’s': ['create temp table s ()', 'other: table s'],
  'a transaction’s lock ends with it': [
    'begin',
    'select pg_advisory_xact_lock(1)',
    'commit',
    `select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()`,
  ],
  'a session’s lock holds others off': [
    'select pg_try_advisory_lock(2)',
    'other: select pg_try_advisory_lock(2)',
  ],
  'locked rows are skipped': [
    'begin',
    'select * from jobs where id = 1 for update',
    'other: select * from jobs for update skip locked',
    'commit',
  ],
  'a deferred key waits for the commit': [
    'begin',
    'insert into steps values (9)',
    'commit',
    'table steps',
  ],
  'a write beside a transaction outlasts its rollback': [
    'begin',
    add('a'),
    `other: ${add('b')}`,
    'rollback',
    'table notes',
  ],
  'a function’s write beside a transaction': ['begin', 'other: select audit()', 'rollback', NOTES],
  'a write beside a read-only transaction': [
    'begin read only',
    'select 1',
    `other: ${add('a')}`,
    'commit',
  ],
}

/** The rows or the error code of each step. */
export async function play(name: string, url: string) {
  const { hostname: host, port, pathname, username: user, password } = new URL(url)
  const login = { host, port: Number(port), database: pathname.slice(1), user, password }
  const clients = new Map<string, pg.Client>()
  const results = []
  for (const step of SCENARIOS[name]) {
    const [, who = 'main', text] = /^(?:(\w+): )?(.*)/s.exec(step)
    if (!clients.has(who)) {
      clients.set(who, new pg.Client({ ...login, ...CLIENTS[who] }))
      await clients.get(who).connect()
    }
    results.push(
      await clients
        .get(who)
        .query(text)
        .then(
          (result) => [result].flat().map(({ rows }) => rows),
          ({ code }) => code,
        ),
    )
  }
  for (const client of clients.values()) await client.end()
  return results
}
