// @module-tag slow
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { findPostgres, freePort, startPostgres } from '../../scripts/servers.js'
import { notesIn, POSTGRES, POSTGRES_ROLES, projectOn, SETUP } from '../support/databases'
import { count, filesOf, program } from '../support/project'
import { query, role } from '../support/stores/postgres'

const on = (files: Record<string, string>, options = {}) => projectOn(POSTGRES, files, options)
const { server } = POSTGRES
const CLEAN = `test('is clean', () => sees())`

describe.skipIf(!server).for(POSTGRES_ROLES)('as $title', (store) => {
  test('a warm pool, its prepared statements and its listeners outlast rewinds of rows and of new objects', async () => {
    const project = await projectOn(
      store,
      filesOf(2, () => program('postgres-warm-pool.ts')),
    )
    project.write({
      'listener.ts': `import pg from 'pg'
        import * as self from './listener'
        export const listener = new pg.Client(process.env.DATABASE_URL), heard = []
        async function onContextStart() {
          await listener.connect()
          await listener.on('notification', (each) => heard.push(each)).query('listen news')
        }
        export const shop = defineContext({ shared: [self], hooks: [{ onContextStart, onContextClose: () => listener.end() }] })`,
    })
    expect(new Set((await project.pass()).log).size).toBe(1)
  })

  test('a small table keeps the order of a new database through hundreds of rewinds, and no table grows', async () => {
    const project = await projectOn(
      store,
      {
        'a.test.ts': `test.for(Array.from({ length: 600 }, (_, index) => index))('changes rows %i', async (index) => {
          const values = async (sql) => (await pool.query({ text: sql, rowMode: 'array' })).rows.flat()
          await values('insert into few values (4)')
          expect(await values('table few')).toEqual([1, 2, 3, 4])
          expect(await values('table refers')).toEqual([2])
          await values('update few set n = -n where n = 1')
          expect(await values('update many set n = n + 1 where id <= 20 returning n')).toEqual(Array(20).fill(1))
          if (index === 599) log(await values("select pg_relation_size('few') / 8192, pg_relation_size('many') / 8192 <= 2 * 9 + 9"))
        })`,
      },
      {
        schema:
          'create table few (n int primary key); insert into few values (1), (2), (3); create table refers (n int references few on delete cascade); insert into refers values (2); create table many (id int primary key, n int); insert into many select generate_series(1, 2000), 0',
      },
    )
    expect((await project.pass()).log).toEqual(['1,true'])
  })
})

describe.skipIf(!server)('isolateDatabase on PostgreSQL', () => {
  test('commits, sessions and locks give what they give on a new database', async () => {
    const scenarios = readFileSync(new URL('../support/sql-scenarios.ts', import.meta.url), 'utf8')
    const { SCHEMA } = await import('../support/sql-scenarios')
    const project = await on(
      {
        'scenarios.ts': `//\n${scenarios}`,
        'a.test.ts': `import { play, SCENARIOS } from './scenarios'
        import { create } from './store'
        test.for(Object.keys(SCENARIOS))('%s', async (name) => {
          const fresh = await create(${JSON.stringify(server)}, ${JSON.stringify(SCHEMA)})
          expect(await play(name, process.env.DATABASE_URL)).toEqual(await play(name, fresh))
        })`,
      },
      { schema: SCHEMA },
    )
    await project.pass()
  })

  test('a child process writes to the copy, and is rewound', async () => {
    const code = `const client = new (require('pg').Client)(process.env.DATABASE_URL)
      client.connect().then(() => client.query("insert into notes (text) values ('child')")).then(() => client.end())`
    const project = await on({
      'a.test.ts': `import { execFileSync } from 'node:child_process'
        test.for([1, 2])('spawns %i', () => (execFileSync(process.execPath, ['-e', ${JSON.stringify(code)}]), sees('child')))`,
    })
    await project.pass()
  })

  test('a change of one row touches no other row of a large table, in a test or in a suite', async () => {
    const project = await on(
      {
        'a.test.ts': program('postgres-large-table.ts'),
      },
      {
        schema:
          'create table many (id int primary key, n int); insert into many select generate_series(1, 5000), 0',
      },
    )
    await project.pass()
  })

  test('a test that writes nothing costs one round trip, and one that adds rows costs two', async () => {
    const project = await on({
      'setup.ts': `import pg from 'pg'\n${SETUP}
        const { query } = pg.Client.prototype
        globalThis.trips = 0
        pg.Client.prototype.query = function (...args) {
          if (this.connectionParameters.application_name === 'context-harness') globalThis.trips++
          return query.apply(this, args)
        }`,
      'a.test.ts': `testContext(define('shop'))
        const note = () => { log(trips); trips = 0 }
        test('begins', () => void (trips = 0))
        describe('suite', () => test('reads', () => (note(), sees())))
        test('writes', () => (note(), write('test')))
        test('ends', note)`,
    })
    expect((await project.pass()).log.slice(1, -1)).toEqual(['1', '1', '2'])
  })

  test('DDL after more changes than are read at once is rewound too', async () => {
    const project = await on({
      'a.test.ts': `test.for([1, 2])('floods the journal %i', async () => {
        await sees()
        await pool.query('insert into notes (text) select generate_series(1, 25000)')
        await pool.query('alter table notes add extra int check (extra > 0)')
      })`,
    })
    await project.pass()
  })

  test('a sequence with a cache gives each test the same ids', async () => {
    const project = await on(
      {
        'a.test.ts': `const next = async () => (await pool.query("select nextval('cached')")).rows[0].nextval
        beforeAll(next)
        test.for([1, 2, 3])('takes an id %i', async () => log(await next()))`,
      },
      { schema: 'create sequence cached cache 10' },
    )
    expect((await project.pass()).log).toEqual(['11', '11', '11'])
  })

  test('a copy has the original’s settings and privileges, and a second role gets the same copy', async () => {
    const asReader = await role(server, 'clerk')
    const project = await on(
      {
        'a.test.ts': `import { query } from './store'
        test.for([1, 2])('is held to its policy %i', async () => {
          const url = process.env.READER_URL
          await write('hidden')
          await query(url, "insert into notes (text) values ('own')")
          expect(await query(url, 'select text from notes')).toEqual(['own'])
          expect(await query(url, 'show timezone')).toEqual(['Asia/Tokyo'])
          await expect(query(url, 'create temporary table scratch ()')).rejects.toThrow('permission denied')
          await sees('hidden', 'own')
          await pool.query('alter role clerk in database ' + copy + " set timezone = 'UTC'")
        })`,
      },
      {
        schema: `grant all on notes, notes_id_seq to clerk; alter table notes enable row level security; create policy own on notes using (text = 'own')`,
      },
    )
    const name = project.url.split('/').at(-1)
    await query(
      server,
      `alter database ${name} set timezone = 'Asia/Tokyo'; revoke temporary on database ${name} from public`,
    )
    project.write({
      'setup.ts': `${SETUP}\nprocess.env.READER_URL = await isolateDatabase('${asReader(project.url)}')
      expect(await isolateDatabase(process.env.READER_URL)).toBe(process.env.READER_URL)`,
    })
    await project.pass()
  })

  test('a failed test’s tables are kept too, though later tests ran without them', async () => {
    const project = await on(
      {
        'a.test.ts': `test('fails', async () => {
          await pool.query('create table made (id serial); insert into made default values; drop table old')
          expect.unreachable()
        })
        test('goes on', () => pool.query('table old; create table made ()'))`,
      },
      { schema: 'create table old (id serial)', plugin: false },
    )
    const { output } = await project.vitest(['run'], { env: { CONTEXT_HARNESS_KEEP_DATA: '1' } })
    expect(output).toMatch(/Tests +1 failed \| 1 passed/)
    const kept = server.replace(/postgres$/, (await project.copies())[0])
    expect(
      await query(kept, `insert into made default values; select id, to_regclass('old') from made`),
    ).toEqual([1, null, 2, null])
  })

  test('URLs work as libpq takes them, and only those of one database share a copy, and a pool outlasts a replacement through TLS', async () => {
    const other = await startPostgres({ ssl: 'on' })
    onTestFinished(() => other.stop())
    const project = await on({
      'a.test.ts': `import pg from 'pg'
        const secure = new pg.Pool({ connectionString: process.env.LAST.replace('require', 'no-verify'), allowExitOnIdle: true })
        test.for([1, 2])('alters %i', () => secure.query('grant create on schema public to pg_monitor'))`,
    })
    const { username, password, port, pathname } = new URL(project.url)
    const second = new URL(other.url)
    await query(other.url, `alter role postgres password '${password}'`)
    await query(
      other.url.replace(second.password, password),
      `create database ${pathname.slice(1)}`,
    )
    const login = `postgresql://${username}:${password}@`
    const spellings = [
      project.url,
      `${login}localhost:${port}${pathname}?sslmode=prefer`,
      `${login}127.0.0.1:${await freePort()},127.0.0.1:${port}${pathname}?sslmode=allow`,
      `${login}${pathname}?host=127.0.0.1&port=${port}`,
      `${login}?dbname=${pathname.slice(1)}&hostaddr=127.0.0.1&port=${port}&application_name=shop`,
      `${login}${pathname}?host=127.0.0.1&port=${second.port}&sslmode=require`,
    ]
    project.write({
      'setup.ts': `import { isolateDatabase } from 'context-harness/databases'
        import { execFileSync } from 'node:child_process'
        for (const url of await Promise.all(${JSON.stringify(spellings)}.map((each) => isolateDatabase(each))))
          log(execFileSync(${JSON.stringify(join(findPostgres(), 'psql'))}, ['-XAtc', 'select current_database()', (process.env.LAST = url)], { encoding: 'utf8' }).trim())`,
    })
    const { log } = await project.pass()
    expect(log[0]).toMatch(/^harness_/)
    expect(log.map((name) => name === log[0])).toEqual([true, true, true, true, true, false])
  })

  describe('faults', () => {
    test('a transaction or a query that is left running fails its test, and reaches no other', async () => {
      const leave = (sql: string) => `async () => {
        const client = await pool.connect()
        client.on('error', () => client.release(true))
        await write('test')
        client.query(${JSON.stringify(sql)}).catch(() => {})
        await sleep(50)
      }`
      const project = await on({
        'a.test.ts': `test('leaves a write', ${leave(`begin; insert into notes (text) values ('open')`)})
          ${CLEAN}
          test('leaves DDL', ${leave('begin; drop table notes')})
          ${CLEAN}
          test('leaves a query', ${leave('select pg_sleep(100)')})
          test('leaves one that ends soon', async () => {
            void pool.query("select pg_sleep(0.3); insert into notes (text) values ('late')")
            await sleep(50)
          })
          ${CLEAN}`,
      })
      const { output } = await project.fail()
      expect(output).toMatch(/Tests +3 failed \| 4 passed/)
      expect(output).toMatch(
        /test "leaves a write" \(a.test.ts\) left a transaction open or a query running in the copy of .*\n.*End each transaction/,
      )
    })

    test('a worker that is killed in the middle of DDL leaves a copy that the next worker makes anew', async () => {
      const project = await on({
        'a.test.ts': `beforeAll(() => pool.query('alter table notes add extra int; create table made (id serial)'))
          test('dies', async () => { log(copy); await pool.query('drop table notes'); process.kill(process.pid, 'SIGKILL') })`,
        'b.test.ts': `test('is clean', async () => { log(copy); await sees(); await pool.query('alter table notes add extra int; create table made ()') })`,
      })
      const { output, log } = await project.fail()
      expect(output).toMatch(/Tests +1 passed/)
      expect(log).toEqual([log[0], log[0]])
      expect(await project.copies()).toEqual([])
    })

    test('a test may end every connection, the harness’s too', async () => {
      const project = await on({
        'a.test.ts': `test('ends them', async () => {
            await write('test')
            await pool.query('select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()')
          })
          ${CLEAN}`,
      })
      await project.pass()
    })

    test('once the server has gone, each test fails at once and none runs', async () => {
      const own = await startPostgres()
      onTestFinished(() => own.stop())
      const project = await projectOn(
        { ...POSTGRES, server: own.url },
        {
          'a.test.ts': `pool.on('error', () => {})
          test('stops it', async () => { await write('test'); process.kill(${own.pid}, 'SIGQUIT'); await sleep(500) })
          test('never runs', () => log('ran'))`,
          'b.test.ts': `test('nor does this', () => log('ran'))`,
        },
      )
      const { output, log } = await project.fail()
      expect(output).toMatch(
        /could not rewind the copy of .*: the connection to the server was lost.*\n +No further test runs/,
      )
      expect(output).toContain('isolateDatabase could not connect to')
      expect(output).toContain('are left for the next run to remove')
      expect(output).not.toContain('secret-')
      expect(log).toEqual([])
    })

    test('so does each once the server has stopped answering', async () => {
      const own = await startPostgres()
      const project = await projectOn(
        { ...POSTGRES, server: own.url },
        {
          'a.test.ts': `test('freezes it', async () => {
            const { rows } = await pool.query("select pid from pg_stat_activity where application_name = 'context-harness'")
            for (const pid of [${own.pid}, ...rows.map((row) => row.pid)]) { log(pid); process.kill(pid, 'SIGSTOP') }
          })
          test('never runs', () => {})`,
        },
      )
      const { output, log } = await project.fail()
      for (const pid of log) process.kill(Number(pid), 'SIGCONT')
      await own.stop()
      expect(output).toMatch(/Tests +2 failed/)
      expect(output).toContain('the server has stopped answering')
    })

    test('someone who is connected to the original is named, and stays connected', async () => {
      const project = await on({ 'a.test.ts': CLEAN })
      const other = new pg.Client({ connectionString: project.url, application_name: 'an editor' })
      await other.connect()
      expect((await project.fail()).output).toMatch(
        /cannot copy .* while anyone is connected to it: process \d+ of an editor.\n +Close that connection/,
      )
      expect((await other.query('table notes')).rowCount).toBe(1)
      await Promise.all([once(other, 'end'), other.end()])
      await project.pass()
    })

    test('a database that only has a copy’s name is never dropped', async () => {
      const project = await on({ 'a.test.ts': `test('runs', () => log(copy))` })
      const [name] = (await project.pass()).log
      await query(server, `create database ${name}`)
      await project.pass()
      expect(await project.copies()).toEqual([name])
    })

    test('each bad call is refused with its cause and its fix, and shows no password', async () => {
      const asWeak = await role(server, 'weak')
      const project = await on({
        'a.test.ts': `import { isolateDatabase } from 'context-harness/databases'
        await isolateDatabase(process.env.DATABASE_URL).catch((error) => log(JSON.stringify(error.message)))
        test('is too late', () => expect(isolateDatabase(process.env.DATABASE_URL)).rejects.toThrow('outside a setup file'))`,
      })
      const calls = [
        [[], /got undefined in place of a URL.*DATABASE_URL/],
        [['shop'], /not a URL/],
        [
          [{ host: '127.0.0.1', password: 'hush' }],
          /an object in place of a URL.*Separate variables/,
        ],
        [['file::memory:'], /SQLite URL with no file/],
        [['file:missing.db'], /missing.db does not exist/],
        [['mongodb://127.0.0.1'], /names no database.*Separate variables/],
        [['postgres://user:hush/hush@127.0.0.1/shop'], /not a URL.*percent-encoded/],
        [
          ['sqlite://hush-hush'],
          /no driver for a URL that begins with "sqlite:". Use one of: postgres, /,
        ],
        [[server.replace(/\/postgres$/, '')], /names no database/],
        [[`${project.url}?dbname=other`], /the parameter "dbname"/],
        [[`${project.url}_missing`], /_missing does not exist.*Create and migrate it first/],
        [
          [asWeak(project.url)],
          /weak is none.\n.*ALTER ROLE weak CREATEDB; ALTER DATABASE "test_\w+" OWNER TO weak;\n.*owner's URL first/,
        ],
        [[project.url.replace('secret-', 'hush-')], /password authentication failed/],
        [[project.url, { rewind: 'suite' }], /for "rewind". Pass 'test' or 'file'/],
      ] as const
      project.write({
        'setup.ts': `import { isolateDatabase } from 'context-harness/databases'
          for (const call of ${JSON.stringify(calls.map(([call]) => call))})
            await isolateDatabase(...call).catch((error) => log(JSON.stringify(error.message)))`,
      })
      const { log } = await project.pass()
      const expected = [
        ...calls.map(([, message]) => message),
        /outside a setup file.*\n.*`setupFiles`/,
      ]
      expect(log.map((line) => JSON.parse(line))).toEqual(
        expected.map((message) => expect.stringMatching(message)),
      )
      expect(count(log, 'hush') + count(log, 'secret-')).toBe(0)
      expect(await notesIn(POSTGRES, project.url)).toEqual(['seed'])
    })

    test('a call in a global setup is refused', async () => {
      const project = await on(
        { 'global.ts': `//\n${SETUP}\nexport default () => {}`, 'a.test.ts': CLEAN },
        { test: `globalSetup: './global.ts'` },
      )
      expect((await project.fail()).output).toContain(
        'isolateDatabase was called outside a setup file',
      )
    })

    test('a missing driver is named', async () => {
      const project = await on({
        'setup.ts': `import Module from 'node:module'
          const resolve = Module._resolveFilename
          Module._resolveFilename = (name, ...rest) => resolve(name === 'pg' ? 'pg-is-not-installed' : name, ...rest)
          ${SETUP}`,
        'a.test.ts': CLEAN,
      })
      expect((await project.fail()).output).toMatch(
        /needs the package "pg".*\n +Run `npm install --save-dev pg`/,
      )
    })
  })
})
