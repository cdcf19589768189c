import { cpSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { postgresSandbox } from 'context-harness/postgres'
import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { serverUrl } from '../support/postgres'
import { config, count, Project } from '../support/project'
import { play, SCHEMA } from '../support/sql-scenarios'
import { create, query } from '../support/stores/postgres'

// The sandbox commits nothing of a test file's, and says so where it differs from a real database.

const DATABASE = `import { postgresSandbox } from 'context-harness/postgres'
import pg from 'pg'
export const url = process.env.DATABASE_URL
export const pool = new pg.Pool({ connectionString: url, allowExitOnIdle: true })
export const database = defineContext({ keepWarm: true, hooks: [postgresSandbox(pg), { onContextStart: () => pool.query('select 1') }] })
export const write = async (text, on = pool) => void (await on.query('insert into notes (text) values ($1)', [text]))
export const read = async () => (await pool.query('select text from notes where id > 1 order by id')).rows.map((row) => row.text)`

const IMPORTS = `import { database, pool, read, url, write } from './database'\n`

async function projectWith(files: Record<string, string>, plugin?: string) {
  const url = await create(serverUrl, SCHEMA)
  const project = new Project({
    'vitest.config.js': config({ plugin, inOrder: true, test: `env: { DATABASE_URL: '${url}' }` }),
    'database.ts': DATABASE,
    ...files,
  })
  return Object.assign(project, {
    committed: () => query(url, 'select text from notes where id > 1'),
  })
}

const EVERYWHERE = `${IMPORTS}
  import './timer'
  await write('load')
  describe('rebindHolder', () => {
    beforeAll(() => write('beforeAll'))
    beforeEach(() => write('beforeEach'))
    beforeEach(() => rebindHolder(database))
    afterAll(() => write('afterAll'))
    const it = test.extend({ late: async ({}, use) => { await use(1); await write('teardown') } })
    it.for([1, 2])('sees its hooks’ rows %i', async (_, { late, onTestFinished }) => {
      onTestFinished(() => write('onTestFinished'))
      expect(await read()).toEqual(['beforeAll', 'beforeEach'])
    })
  })
  describe('contextFixture', () => {
    beforeAll(() => write('beforeAll'))
    test.extend({ app: contextFixture(database) })('sees them', async () => expect(await read()).toEqual(['beforeAll']))
  })
  describe('a suite with no context', () => {
    beforeAll(() => write('outer'))
    describe('testContext', () => { testContext(database); test('sees them', async () => expect(await read()).toEqual(['outer'])) })
  })
  test('cachedContext', async () => { await cachedContext(database); await write('test'); expect(await read()).toEqual(['test']) })
  test('startContext', async () => { const started = await startContext(database); await write('test'); await started.close() })
  test('a module’s timer', async () => { await globalThis.tick(); expect(await read()).toEqual(['timer']) })`

/** Writes in no test's scope. */
const TIMER = `import { write } from './database'
let asked
setInterval(() => { asked?.(write('timer')); asked = undefined }, 5).unref()
globalThis.tick = () => new Promise((resolve) => (asked = resolve))`

describe.skipIf(!serverUrl)('the sandbox', () => {
  test.for([undefined, `{ reload: 'every-file' }`])(
    'commits nothing that a test file writes, with the plugin’s options at %s',
    async (plugin) => {
      const project = await projectWith(
        { 'timer.ts': TIMER, 'a.test.ts': EVERYWHERE, 'b.test.ts': EVERYWHERE },
        plugin,
      )
      const { output } = await project.pass()
      expect(await project.committed()).toEqual([])
      expect(count(output, 'or a file did as it loaded')).toBe(1)
    },
  )

  test('leaves alone a later file that has not imported it, and a context that has none', async () => {
    const own = `import pg from 'pg'
      const commit = async (text) => { const client = new pg.Client(process.env.DATABASE_URL); await client.connect()
        await client.query('insert into notes (text) values ($1)', [text]).finally(() => client.end()) }`
    const project = await projectWith(
      {
        'a.test.ts': `${IMPORTS}
        describe('with', () => { testContext(database); test('writes', () => write('sandboxed')) })
        describe('without', () => { testContext(define('plain')); test('writes', () => write('plain')) })`,
        'b.test.ts': `${own}\ntest('writes', () => commit('other file'))`,
      },
      `{ reload: 'every-file' }`,
    )
    expect((await project.pass()).output).toContain('2 files ran on 1 worker')
    expect(await project.committed()).toEqual(['plain', 'other file'])
  })

  test('goes on following requests for a warm context once an earlier context has closed', async () => {
    const project = await projectWith(
      {
        'a.test.ts': `${IMPORTS}
        describe('brief', () => { testContext(database.with({ keepWarm: false, properties: { n: 1 } })); test('x', () => write('a')) })
        describe('warm', () => { testContext(database); test('x', () => write('b')) })`,
        'b.test.ts': `${IMPORTS}import { Server } from 'node:net'
        testContext(database)
        test('x', () => log(Object.hasOwn(Server.prototype, 'emit') ? 'followed' : 'lost'))`,
      },
      `{ reload: 'every-file' }`,
    )
    const { output, log } = await project.pass()
    expect(output).toContain('2 contexts, 2 starts, 1 reuse')
    expect(log).toEqual(['followed'])
  })

  test('has the server refuse a commit that it has not recognised, and any write after such a rollback', async () => {
    const hidden = (text: string) => `select 'a\\'b'; ${text}; select 'c'`
    const add = `insert into notes (text) values (random())`
    const queries = [
      hidden(`${add}; commit`),
      hidden(`rollback; ${add}`),
      `${add}; create function f() returns int begin atomic select p.case from (select 1 as "case") p; end; commit`,
    ]
    const project = await projectWith({
      'a.test.ts': `${IMPORTS} testContext(database)
        test.for(${JSON.stringify(queries)})('refuses %#', async (text) => {
          await pool.query('set standard_conforming_strings = off')
          await expect(pool.query(text)).rejects.toThrow(/a spelling that the sandbox does not know.*isolateDatabase.*\\n +Nothing was committed/)
        })`,
    })
    await project.pass()
    expect(await project.committed()).toEqual([])
  })

  test('gives a new database’s answer, or names the kind of statement and isolateDatabase', async () => {
    const told = {
      'several statements fail together': 'among several statements in one query',
      'a setting is one session’s': 'a `set_config` that lasts for the session',
      'a function’s local setting ends': 'a function that changes a setting',
      'a local setting is one transaction’s': 'beside a transaction with local settings',
      'a role has settings of its own': 'a role with settings of its own',
      'a temporary table goes at a commit': 'a temporary table or `ON COMMIT`',
      'a transaction’s lock ends with it': 'an advisory lock',
      'a misspelt BEGIN': 'with unknown words',
      'locked rows are skipped': 'a row lock beside an open transaction',
      'a function’s write beside a transaction': 'a write beside an open transaction',
    }
    const same = [
      'a chain stays read-only',
      'a local setting ends',
      'a string with millions of escapes',
      'a role is reset to the login’s',
      'a role is reset in a transaction',
      'the session’s user',
      'a read-only client',
      'a read-only session',
      'a deferred key waits for the commit',
    ]
    const expected = []
    for (const name of same)
      expected.push([name, await play(name, await create(serverUrl, SCHEMA))])
    const project = await projectWith({
      'scenarios.ts': `//\n${readFileSync(new URL('../support/sql-scenarios.ts', import.meta.url), 'utf8')}`,
      'a.test.ts': `${IMPORTS} import { play } from './scenarios'
        testContext(database)
        const warnings = async (work) => {
          const { mock } = vi.spyOn(console, 'warn').mockImplementation(() => {}).mockClear()
          await work()
          return mock.calls.flat()
        }
        test.for(${JSON.stringify(expected)})('%s', async ([name, result]) =>
          expect(await warnings(async () => expect(await play(name, url)).toEqual(result))).toEqual([]))
        test.for(${JSON.stringify(Object.entries(told))})('%s', async ([name, kind]) => {
          expect(await warnings(() => play(name, url))).toContainEqual(expect.stringMatching(new RegExp(kind + '[^]*Use isolateDatabase')))
        })
        test('says each thing once', async () => expect(await warnings(() => play('a temporary table is one session’s', url))).toEqual([]))
        test('runs no write a second time', async () => {
          const next = async () => Number((await pool.query("select nextval('notes_id_seq')")).rows[0].nextval)
          const before = await next()
          await play('a write beside a transaction outlasts its rollback', url)
          expect(await next()).toBe(before + 3)
        })
        test('refuses to give a client the login’s rights', async () => {
          const [, , reset, rows] = await play('a session’s user is reset in a transaction', url)
          expect([reset, rows]).toEqual([undefined, [[]]])
        })`,
    })
    await project.pass()
    expect(await project.committed()).toEqual([])
  })

  test('says that a file’s fixture loses its rows, and that another copy of pg goes round it, and handles pg-pool', async () => {
    const project = await projectWith({
      'a.test.ts': `${IMPORTS} import other from 'pg-other'; import Pool from 'pg-pool'
        testContext(database)
        test.extend('user', { scope: 'file' }, () => write('user'))('has a fixture', ({ user }) => {})
        test('uses another copy', async () => { const client = new other.Client(url); await client.connect(); await client.query('select 1'); await client.end() })
        const one = new Pool({ connectionString: url, max: 1, allowExitOnIdle: true })
        test.concurrent.for(['a', 'b', 'c'])('waits for the client of %s', async (name) => { await write(name + '1', one); await write(name + '2', one); expect(await read()).toEqual([name + '1', name + '2']) })`,
    })
    const installed = dirname(createRequire(import.meta.url).resolve('pg/package.json'))
    cpSync(installed, join(project.root, 'node_modules/pg-other'), { recursive: true })
    const { output } = await project.pass()
    expect(output).toMatch(/a write of a fixture that outlives its test.*\n.*Use isolateDatabase/)
    expect(output).toMatch(
      /saw no query in a test, while another copy of `pg` sent some: node_modules\/pg-other/,
    )
    expect(await project.committed()).toEqual([])
  })
})

test('postgresSandbox refuses a second argument, and a pg from before 8.2', () => {
  expect(() => Reflect.apply(postgresSandbox, undefined, [pg, { rewind: 'file' }])).toThrow(
    /second argument, and has no options/,
  )
  // Until then, this class had the parser of the protocol.
  const Connection = class {
    parseMessage() {}
  }
  expect(() => postgresSandbox({ ...pg, Connection } as never)).toThrow(/`pg` 8.2 or later/)
})
