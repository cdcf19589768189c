// @module-tag slow
import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { POSTGRES, POSTGRES_OWNER, POSTGRES_ROLES, projectOn, SETUP } from '../support/databases'
import { CHANGES } from '../support/postgres-changes'
import { count, program } from '../support/project'
import { query, role } from '../support/stores/postgres'

const ALTER = `() => pool.query('alter table notes add extra int')`
const WHOLE_FILE = `import { isolateDatabase } from 'context-harness/databases'
await isolateDatabase(process.env.DATABASE_URL, { rewind: 'file' })`

/** All that the harness has on a server for the originals of these copies: templates and spares too. */
const databasesBeside = (copy: string) =>
  query(
    POSTGRES.server,
    `select datname from pg_database where starts_with(datname, '${copy.slice(0, 14)}')`,
  )

describe.skipIf(!POSTGRES.server).for(POSTGRES_ROLES)('as $title', (store) => {
  test('whatever a test has changed, the next one gets what a new database gives', async () => {
    const schema = Object.values(CHANGES)
      .map(({ schema }, index) => `create schema s${index}; set search_path = s${index}; ${schema}`)
      .join(';')
    const changes = readFileSync(new URL('../support/postgres-changes.ts', import.meta.url), 'utf8')
    const project = await projectOn(
      store,
      {
        'changes.ts': `//\n${changes.replace('ROLE', store.title)}`,
        'a.test.ts': program('postgres-after-changes.ts'),
      },
      { schema, test: 'testTimeout: 60_000' },
    )
    const { output, log } = await project.pass()
    expect(output).toMatch(
      /was replaced, since the rows of s\d+.people could not be put back: value for domain .*email violates check constraint/,
    )
    expect(count(output, 'was replaced')).toBe(1)
    expect(output).not.toContain('hush-hush')
    expect(await databasesBeside(log[0])).toEqual([])
  })

  test('a new copy gets the rows below, a context starts again for its tables, and a suite’s tables fail its tests', async () => {
    const project = await projectOn(store, {
      'contexts.ts': `export const shop = seeding('shop')
        export const blog = define('blog', { hooks: [{ onContextStart: () => pool.query('create table posts (n int)') }] })`,
      'a.test.ts': program('postgres-rows-below.ts'),
      'b.test.ts': `import { blog } from './contexts'
        testContext(blog)
        test.for([1, 2])('alters its table %i', () => pool.query('alter table posts add extra int'))
        test.for([1, 2])('alters an old table %i', ${ALTER})`,
      'c.test.ts': `describe('migrated', () => {
          beforeAll(() => pool.query('create table made (n int)'))
          afterAll(() => pool.query('drop table made'))
          test.for([1, 2])('writes %i', async () => {
            expect((await pool.query('insert into made values (1); table made'))[1].rowCount).toBe(1)
            log('pid ' + (await pool.query('select pg_backend_pid() as pid')).rows[0].pid)
          })
          test('alters', ${ALTER})
          test('needs it', () => log('ran'))
        })
        test('goes on', () => sees())`,
      'd.test.ts': `${WHOLE_FILE}
        beforeAll(() => pool.query('create table made (n int)'))
        test('migrates', () => pool.query('alter table made add extra int; drop table notes'))
        test('migrates back', () => pool.query('alter table made drop extra'))`,
      'e.test.ts': `test.for([1, 2])('is rewound for each test again %i', async () => (await write('test'), sees('test')))
        test('drops the whole copy', async () => {
          const { query } = await import('./store')
          pool.once('error', () => {})
          await query(${JSON.stringify(store.server)}, 'drop database ' + copy + ' with (force)')
        })
        test('has another', () => sees())`,
    })
    const { output, log } = await project.fail()
    expect(output).toMatch(
      /Test Files +1 failed \| 4 passed.*\n +Tests +1 failed \| 18 passed.*\n +Start/,
    )
    expect(output).toMatch(
      /FAIL .* needs it\n.*After test "alters" \(c.test.ts\), .* lack what suite "migrated" .*\n.*rewind: 'file'/,
    )
    expect([count(log, 'start shop'), count(log, 'start blog'), count(log, 'ran')]).toEqual([
      1, 4, 0,
    ])
    expect(new Set(log.filter((line) => line.startsWith('pid'))).size).toBe(1)
    expect(output).toContain('5 files ran on 1 worker')
  })
})

describe.skipIf(!POSTGRES.server)('isolateDatabase on PostgreSQL', () => {
  test('a single client’s failure names the test that ended its connection, and no later file gets that client', async () => {
    const file = `import { client, shop } from './contexts'
      testContext(shop)
      test('reads', () => client.query('table notes'))`
    const project = await projectOn(POSTGRES, {
      'contexts.ts': `import pg from 'pg'
        export const client = new pg.Client(process.env.DATABASE_URL)
        export const shop = define('shop', { hooks: [{ onContextStart: () => client.connect(), onContextClose: () => client.end() }] })`,
      'a.test.ts': `${file}\ntest('alters', ${ALTER})\ntest('reads again', () => client.query('table notes'))`,
      'b.test.ts': file,
    })
    const { output } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 3 passed.*\n +Start/)
    expect(output).toMatch(
      /reads again\n.*test "alters" \(a.test.ts\) changed the schema, .* ended its connections.\n.*Use a `pg.Pool`/,
    )
  })

  test('an owner’s copy follows a superuser’s table too, and one that it cannot read is refused', async () => {
    const asClerk = await role(POSTGRES.server, 'clerk')
    const project = await projectOn(
      POSTGRES_OWNER,
      {
        'a.test.ts': `import pg from 'pg'
          const clerk = new pg.Pool({ connectionString: process.env.CLERK_URL, allowExitOnIdle: true })
          test.for([1, 2])('writes %i', async () => {
            expect((await clerk.query('insert into theirs values (1); table theirs'))[1].rowCount).toBe(1)
            expect((await pool.query('show search_path')).rows).toEqual([{ search_path: '"odd, one", public' }])
          })`,
      },
      {
        schema: `do $$ begin execute format('alter database %I set search_path = "odd, one", public', current_database()); end $$`,
      },
    )
    const asSuperuser = POSTGRES.server.replace(/postgres$/, project.url.split('/').at(-1))
    await query(asSuperuser, 'create table theirs (n int); grant all on theirs to clerk')
    project.write({
      'setup.ts': `${SETUP}\nprocess.env.CLERK_URL = await isolateDatabase('${asClerk(project.url).replace('127.0.0.1', 'localhost')}')`,
    })
    expect((await project.fail()).output).toMatch(
      /may not read all of public.theirs.*\n.*ALTER TABLE public.theirs OWNER TO owner/,
    )
    await query(asSuperuser, 'grant select on theirs to owner')
    await project.pass()
  })

  test('a copy that the last release has left is dropped, and one that it has kept stays', async () => {
    const project = await projectOn(POSTGRES, { 'a.test.ts': `test('runs', () => log(copy))` })
    const [name] = (await project.pass()).log
    const [left, kept] = ['000000', 'ffffff'].map((id) => name.slice(0, 14) + id + name.slice(20))
    for (const [each, more] of [
      [left, ''],
      [kept, ',"isKept":true'],
    ]) {
      await query(POSTGRES.server, `create database ${each} connection limit 1000000007`)
      await query(
        POSTGRES.server,
        `comment on database ${each} is '{"host":"gone","pid":1,"began":1${more}}'`,
      )
    }
    await project.pass()
    expect(await databasesBeside(name)).toEqual([kept])
  })
})
