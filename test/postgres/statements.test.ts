// The right result is that of the same code on a real, committing database.
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { text as textOf } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { defineContext } from 'context-harness'
import { rebindHolder } from 'context-harness/vitest'
import { sql as drizzleSql } from 'drizzle-orm'
import { drizzle } from 'drizzle-orm/node-postgres'
import { pgTable, text } from 'drizzle-orm/pg-core'
import knex from 'knex'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import copyStreams from 'pg-copy-streams'
import Cursor from 'pg-cursor'
import QueryStream from 'pg-query-stream'
import { DataSource, EntitySchema } from 'typeorm'
import { afterAll, describe, expect, test, vi } from 'vitest'
import {
  databaseAt,
  newDatabase,
  NOTES,
  outside,
  read,
  serverUrl,
  write,
} from '../support/postgres'
import { sleep } from '../support/started'

const SCHEMA = `${NOTES};
  create table links (target text references notes (text) deferrable initially deferred);
  create schema other; create table other.notes (text text)`
const RESET = 'truncate notes, links, other.notes; drop function if exists twice'

const codeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code ?? error.message,
  )
const abandon = () => Promise.reject(new Error('abandoned'))

async function using(pool, work) {
  const client = await pool.connect()
  try {
    return await work(client)
  } finally {
    client.release()
  }
}

/** Sends each query in turn on one client, and gives its commands or its error. */
const script =
  (...queries: (string | string[])[]) =>
  (pool) =>
    using(pool, async (client) => {
      const results = []
      for (const query of queries.flat()) {
        const told = (result) => [result].flat().map(({ command, rows }) => [command, rows])
        results.push(
          await client
            .query(query)
            .then(told, (error) => [error.code, error instanceof pg.DatabaseError]),
        )
      }
      return results
    })

const insert = (value: string) => `insert into notes values ('${value}')`

const PROGRAMS: Record<string, (pool: pg.Pool, url: string) => Promise<unknown>> = {
  'writes at once, beyond the size of the pool': (pool) =>
    Promise.all('abcdefa'.split('').map((value) => codeOf(write(pool, value)))).then((codes) =>
      codes.map(String).toSorted(),
    ),
  'failures outside a transaction': script(
    insert('a'),
    insert('a'),
    'nonsense',
    '',
    `${insert('b')}; ${insert('a')}`,
    insert('c'),
  ),
  'every spelling of a transaction': script(
    [
      'BEGIN',
      insert('a'),
      'COMMIT',
      ' start transaction isolation level serializable',
      insert('b'),
      'abort;',
    ],
    [
      '/* a /* nested */ note */ begin work',
      insert('c'),
      '-- done\nEND TRANSACTION',
      'begin',
      'begin',
      insert('d'),
      'commit and chain',
      insert('e'),
      'rollback work',
    ],
    ['commit', 'rollback', 'savepoint a', 'set transaction read only', insert('f')],
  ),
  'a transaction that fails': script(
    'begin',
    insert('a'),
    insert('a'),
    'select 1',
    'commit',
    insert('b'),
  ),
  savepoints: script(
    'begin',
    insert('a'),
    'savepoint s',
    insert('a'),
    'select 1',
    'rollback to s',
    insert('b'),
    'release s',
    'commit',
    'begin',
    'savepoint s',
    'nonsense',
    'commit',
  ),
  'a read-only transaction': script(
    'begin read only',
    insert('a'),
    'rollback',
    'begin',
    'set transaction isolation level repeatable read, read only',
    'select 1',
    'commit',
    insert('b'),
  ),
  'a whole transaction in one query': script(
    `begin; ${insert('a')}; ${insert('b')}; commit; begin; ${insert('c')}; rollback; select 1`,
  ),
  'words that only look like a commit': script(
    `${insert('; commit; ')}; insert into notes values ($a$;commit;$$;$a$), (E'\\';commit;'), ('it''s;end;'); select 1 as ";commit;" -- ;commit`,
    'create function twice(n int) returns int language sql begin atomic select case when true then 2 * n end; end; select twice(2)',
    `do $$ begin ${insert('x')}; end $$`,
  ),
  'deferred constraints': script(
    `insert into links values ('a')`,
    ['begin', `insert into links values ('a')`, insert('a'), 'commit'],
    ['begin', insert('b'), `insert into links values ('c')`, 'commit'],
  ),
  'local settings': script(
    [
      'begin',
      `set local search_path = other`,
      `select set_config('app.user', 'x', true)`,
      insert('a'),
      'commit',
    ],
    [insert('b'), `select current_setting('app.user', true)`, 'select * from other.notes'],
  ),
  async 'each client’s own settings'(pool, url) {
    const options = '-c search_path=other -c app.tenant=one'
    const [byOptions, byEvent] = [{ options }, {}].map(
      (more) => new pg.Pool({ connectionString: url, ...more }),
    )
    byEvent.on('connect', (client) => void client.query('set search_path to other'))
    await write(byOptions, 'a')
    await write(pool, 'b')
    await codeOf(byEvent.query('nonsense'))
    await write(byEvent, 'c')
    const seen = [await read(byOptions), (await byOptions.query('show app.tenant')).rows]
    await Promise.all([byOptions.end(), byEvent.end()])
    return seen
  },
  async 'a client with another role'(pool, url) {
    const reader = new pg.Client(url.replace(/postgres:[^@/]*@/, 'reader:reader@'))
    await reader.connect()
    await write(pool, 'a')
    const seen = [
      await read(reader),
      await codeOf(write(reader, 'b')),
      await codeOf(write(pool, 'c')),
    ]
    await reader.end()
    return seen
  },
  'two transactions at once': (pool) =>
    Promise.all(
      ['commit', 'rollback', 'commit'].map((end, index) =>
        using(pool, async (client) => {
          await client.query('begin')
          await write(client, `in ${index}`)
          await Promise.all([sleep(10), client.query('select 1')])
          await client.query(end)
        }),
      ),
    ),
  'a transaction that waits for the pool': (pool) =>
    using(pool, async (client) => {
      await client.query('begin')
      await read(pool)
      await write(client, 'lost')
      await pool.query('select 1')
      await codeOf(client.query('nonsense'))
      await write(pool, 'logged after a failure')
      await client.query('rollback')
    }),
  async 'a single client, with callbacks and queued queries'(_, url) {
    const client = new pg.Client(url)
    const queued = client.query(insert('before it connects'))
    await client.connect()
    await queued
    const count = await new Promise((resolve) =>
      client.query(insert('a'), () =>
        client.query('insert into notes values ($1)', ['b'], (_error, result) =>
          resolve(result.rowCount),
        ),
      ),
    )
    await client.query('begin')
    await write(client, 'never committed')
    await client.end()
    return [count, await codeOf(client.query('select 1'))]
  },
  'a pool with callbacks': (pool) =>
    new Promise((resolve) =>
      pool.connect((_, client, done) =>
        client.query(
          insert('a'),
          () => (done(), pool.query(insert('a'), (error: any) => resolve(error.code))),
        ),
      ),
    ),
  async 'named statements'(pool) {
    const named = (value: string) => ({
      name: 'add',
      text: 'insert into notes values ($1)',
      values: [value],
    })
    await Promise.all(['a', 'b', 'c'].map((value) => pool.query(named(value))))
    return using(pool, async (client) => [
      await codeOf(client.query(named('a'))),
      await codeOf(client.query({ name: 'add', values: ['d'] })),
      await codeOf(client.query({ name: 'add', text: 'select 1' })),
    ])
  },
  'types, notices and options of a query': (pool) =>
    using(pool, async (client) => {
      const notices = []
      client.on('notice', ({ message }) => notices.push(message))
      client.setTypeParser(20, Number)
      await client.query(`do $$ begin raise notice 'hello'; end $$`)
      const unsendable = { toPostgres: () => JSON.parse('{') }
      return [
        [...notices],
        (
          await client.query({
            text: 'select 1::bigint, $1::bytea',
            values: [Buffer.from('a')],
            rowMode: 'array',
          })
        ).rows,
        (await client.query({ text: 'select generate_series(1, 5)', rows: 2 })).rows,
        await client.query('select $1', [unsendable]).catch((error) => error.name),
        await codeOf(client.query({ text: 'select pg_sleep(0.2)', query_timeout: 20 })),
      ]
    }),
  'a cursor, with writes between its batches': (pool) =>
    using(pool, async (client) => {
      const cursor = client.query(new Cursor('select generate_series(1, $1::int) as n', [5]))
      for (let rows; (rows = await cursor.read(2)).length > 0;)
        await write(pool, JSON.stringify(rows))
      const unfinished = client.query(new Cursor('select * from notes'))
      await unfinished.read(1)
      await unfinished.close()
      await client.query(new Cursor('select 1')).close()
      return [await codeOf(client.query(new Cursor('select 1 / 0')).read(1)), await read(client)]
    }),
  'streams of rows, and COPY': (pool) =>
    using(pool, async (client) => {
      await pipeline(
        Readable.from(['a\nb\n']),
        client.query(copyStreams.from('copy notes from stdin')),
      )
      return [
        await codeOf(
          pipeline(Readable.from(['a\n']), client.query(copyStreams.from('copy notes from stdin'))),
        ),
        await textOf(client.query(copyStreams.to('copy notes to stdout'))),
        await client.query(new QueryStream('select * from notes', [], { batchSize: 1 })).toArray(),
      ]
    }),
  'LISTEN and NOTIFY': (pool) =>
    using(pool, async (client) => {
      await client.query('listen news')
      const heard = []
      client.on('notification', ({ payload }) => heard.push(payload))
      await script(
        'begin',
        `notify news, 'lost'`,
        'rollback',
        'begin',
        `notify news, 'first'`,
        'commit',
      )(pool)
      await pool.query('select pg_notify($1, $2)', ['news', 'last'])
      while (heard.length < 2) await once(client, 'notification')
      return heard
    }),
  async Drizzle(pool) {
    const notes = pgTable('notes', { text: text('text') })
    const db = drizzle(pool)
    await db.transaction(
      async (outer) => {
        await outer.insert(notes).values({ text: 'a' })
        await codeOf(
          outer.transaction((inner) => inner.insert(notes).values({ text: 'b' }).then(abandon)),
        )
        await outer.transaction((inner) => inner.insert(notes).values({ text: 'c' }))
      },
      { isolationLevel: 'serializable' },
    )
    await codeOf(
      db.transaction((outer) => outer.execute(drizzleSql`delete from notes`).then(abandon)),
    )
    return db.select().from(notes).orderBy(notes.text).prepare('all').execute()
  },
  async Knex(_, url) {
    const db = knex({ client: 'pg', connection: url, searchPath: ['public'] })
    await db.transaction(
      async (outer) => {
        await outer('notes').insert({ text: 'a' })
        await codeOf(outer.transaction((inner) => inner('notes').insert({ text: 'a' })))
        await outer.transaction((inner) => inner('notes').insert({ text: 'c' }))
      },
      { isolationLevel: 'repeatable read' },
    )
    await codeOf(db.transaction((outer) => outer('notes').delete().then(abandon)))
    return (db('notes').orderBy('text').stream() as any).toArray().finally(() => db.destroy())
  },
  async Kysely(pool) {
    const db = new Kysely<any>({ dialect: new PostgresDialect({ pool, cursor: Cursor }) })
    const add = (on, value: string) => on.insertInto('notes').values({ text: value }).execute()
    const outer = await db.startTransaction().setIsolationLevel('serializable').execute()
    await add(outer, 'a')
    const inner = await outer.savepoint('inner').execute()
    await add(inner, 'b')
    await inner.rollbackToSavepoint('inner').execute()
    await outer.commit().execute()
    await codeOf(db.transaction().execute((on) => add(on, 'c').then(abandon)))
    return Readable.from(db.selectFrom('notes').selectAll().stream(1)).toArray()
  },
  async TypeORM(_, url) {
    const Note = new EntitySchema({
      name: 'notes',
      columns: { text: { type: 'text', primary: true } },
    })
    const source = await new DataSource({
      type: 'postgres',
      url,
      driver: pg,
      entities: [Note],
    }).initialize()
    await source.transaction('SERIALIZABLE', async (outer) => {
      await outer.save(Note, { text: 'a' })
      await codeOf(outer.transaction((inner) => inner.insert(Note, { text: 'b' }).then(abandon)))
    })
    await source.manager.save(Note, [{ text: 'c' }, { text: 'd' }])
    return source.manager.count(Note).finally(() => source.destroy())
  },
}

describe.skipIf(!serverUrl)('in the sandbox', () => {
  const [real, sandboxed] = [newDatabase(), newDatabase()]
  if (serverUrl) {
    outside(
      real,
      `${SCHEMA}; create role reader login password 'reader'; grant select on notes to reader`,
    )
  }
  const database = databaseAt(sandboxed, `${SCHEMA}; grant select on notes to reader`)

  async function outcomeOf(program, connectionString: string) {
    const pool = new pg.Pool({ connectionString, max: 4 })
    const outcome = { result: await program(pool, connectionString), rows: await read(pool) }
    if (connectionString === real) await pool.query(RESET)
    await pool.end()
    return outcome
  }

  test.for(Object.entries(PROGRAMS))('%s', async ([name, program]) => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
    const unbind = await rebindHolder(defineContext({ name: 'no sandbox' }))
    const expected = await outcomeOf(program, real)
    await unbind()
    const undo = await rebindHolder(database)
    expect(await outcomeOf(program, sandboxed)).toEqual(expected)
    await undo()
    expect(warn.mock.calls.flat()).toEqual(
      name.endsWith('waits for the pool')
        ? [expect.stringContaining('saw its uncommitted rows')]
        : [],
    )
    warn.mockRestore()
  })

  test.for([
    ['create index concurrently on notes (text)', /^CREATE INDEX cannot run inside/],
    ['vacuum', /^VACUUM cannot run inside/],
    [`do $$ begin ${insert('a')}; commit; end $$`, /^DO cannot run inside/],
    [`prepare transaction 'a'`, /^PREPARE TRANSACTION cannot run inside/],
  ] as const)('%s is refused, and spoils nothing', async ([query, message]) => {
    await rebindHolder(database)
    const program = async (pool) => {
      await write(pool, 'kept')
      await expect(pool.query(query)).rejects.toThrow(message)
    }
    expect((await outcomeOf(program, sandboxed)).rows).toEqual(['kept'])
  })

  afterAll(() => {
    expect(outside(sandboxed, 'select * from notes union all select * from other.notes')).toEqual(
      [],
    )
  })
})
