// @module-tag slow
import { cpSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { describe, expect, test } from 'vitest'
import { POSTGRES, projectOn, SETUP } from '../support/databases'
import { count, execute, filesOf, packageOf } from '../support/project'
import { query } from '../support/stores/postgres'
import { Watching } from '../support/watching'

// The ways to write a suite. The part that follows them knows no database, so one kind is enough.

const on = (files: Record<string, string>, options = {}) => projectOn(POSTGRES, files, options)

const CONTEXTS = {
  'contexts.ts': `export const shop = seeding('shop'), blog = seeding('blog')`,
}
const BOTH = `import { blog, shop } from './contexts'\n`
const writes = (...before: string[]) =>
  `it.for([1, 2])('writes %i', async () => { await write('test'); await sees(...${JSON.stringify([...before, 'test'])}) })`

const WAYS = {
  testContext: (name: string) => `${BOTH} const it = test; testContext(${name})\n`,
  contextFixture: (name: string) =>
    `${BOTH} const it = test.extend({ app: contextFixture(${name}) })\n`,
  rebindHolder: (name: string) =>
    `${BOTH} const it = test; beforeEach(() => rebindHolder(${name}))\n`,
}

describe.skipIf(!POSTGRES.server)('isolateDatabase', () => {
  test.for([
    ['as-needed', { plugin: `{ reload: 'as-needed' }` }, 'forks'],
    ['every-file', {}, 'threads'],
    ['no plugin', { plugin: false }, 'forks'],
  ] as const)(
    'with %s, a warm context keeps its rows, and a file that does not use it never sees them',
    async ([, options, pool]) => {
      const project = await on(
        {
          ...CONTEXTS,
          'a.test.ts': WAYS.testContext('shop') + writes('shop'),
          'b.test.ts': WAYS.contextFixture('shop') + writes('shop'),
          'c.test.ts': WAYS.rebindHolder('shop') + writes('shop'),
          'd.test.ts': WAYS.rebindHolder('blog') + writes('blog'),
          'e.test.ts': `const it = test\n${writes()}`,
          'f.test.ts': WAYS.contextFixture('shop') + writes('shop'),
          'g.test.ts': `const it = test; beforeAll(() => write('file'))\n${writes('file')}`,
        },
        options,
      )
      const { log } = await project.pass(`--pool=${pool}`)
      expect(log).toEqual(
        ['shop', 'blog', 'shop'].flatMap((name) => [`start ${name}`, `close ${name}`]),
      )
    },
  )

  test('a context that starts after a suite or a test has written is dirtied with those rows', async () => {
    const project = await on({
      ...CONTEXTS,
      'a.test.ts': `beforeAll(() => write('file'))\n${WAYS.rebindHolder('shop')}${writes('file', 'shop')}`,
      'b.test.ts': `beforeEach(() => write('hook'))\n${WAYS.rebindHolder('shop')}${writes('hook', 'shop')}`,
    })
    expect((await project.pass()).log).toEqual(Array(3).fill(['start shop', 'close shop']).flat())
  })

  test('a dirtied context takes its rows along, after its close hooks have used them, and so does a failed start', async () => {
    const project = await on({
      'a.test.ts': `const it = test
        describe('dirtied', () => {
          const onContextClose = async () => { log((await read()).join()); await write('closing') }
          testContext(seeding('shop').with({ hooks: [{ onContextClose }] }), { dirties: 'after-each' })
          ${writes('shop')}
        })
        test('fails to start', async () => {
          const broken = seeding('broken').with({ hooks: [{ onContextStart() { throw new Error('no') } }] })
          await write('test')
          await expect(cachedContext(broken)).rejects.toThrow('no')
          await sees('test')
        })`,
    })
    expect((await project.pass()).log.filter((line) => line.startsWith('seed'))).toEqual([
      'seed,shop',
      'seed,shop',
    ])
  })

  test('a restart under a suite’s rows passes if it writes nothing anew, and else says how to part them', async () => {
    const file = (start: string) => `const it = test
      testContext(define('shop', { hooks: [{ onContextStart: () => pool.query(${JSON.stringify(start)}) }] }), { dirties: 'after-each' })
      beforeAll(() => write('file'))
      test.for([1, 2])('runs %i', () => log('ran'))`
    const project = await on({
      'a.test.ts': file('create table if not exists migrated (n int)'),
      'b.test.ts': file(`insert into notes (text) values (random())`),
      'c.test.ts': `test('is clean', () => sees())`,
    })
    const { output, log } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 4 passed/)
    expect(output).toMatch(
      /Context "shop".* has closed, but what it wrote as it started is still in the copy of.*\n.*without what b.test.ts has written since.\n +To part them/,
    )
    expect(count(log, 'ran')).toBe(3)
  })

  test('a fixture’s rows last for its scope, and a worker’s fixture does not reach a file that has none', async () => {
    const fixtures = `const fixture = (name, scope) => [async ({}, use) => { await write(name); await use(name); await write('after ' + name) }, { scope }]
      const it = test.extend({ w: fixture('worker', 'worker'), f: fixture('file', 'file') })
        .extend('built', { scope: 'file' }, () => write('built')).extend({ t: fixture('each', 'test') })
      it.for([1, 2])('has them %i', async (_, { w, f, built, t }) => { await sees('worker', 'file', 'built', 'each'); await write('test') })`
    const project = await on({
      'a.test.ts': fixtures,
      'b.test.ts': `test('is clean', () => sees())`,
    })
    expect((await project.pass()).output).toContain(
      "a fixture with `scope: 'worker'` writes to its database",
    )
  })

  test('a file’s fixture that is set up after a test has written fails the later tests, and says how to part them', async () => {
    const file = (
      hook: string,
    ) => `const it = test.extend('user', { scope: 'file' }, () => write('user'))
      ${hook}
      beforeEach(() => write('hook'))
      it.for([1, 2])('has it %i', async (_, { user }) => expect(await read()).toContain('user'))`
    const project = await on({
      'a.test.ts': file(''),
      'b.test.ts': file('it.beforeAll(({ user }) => {})'),
    })
    const { output } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 3 passed/)
    expect(output).toMatch(
      /What the fixture "user" wrote was rewound with the rows of test "has it 1".*\n.*test.beforeAll/,
    )
  })

  test('a fixture that Vitest tears down after an `aroundEach` hook still has its test’s rows, and leaves none', async () => {
    const project = await on({
      'a.test.ts': `const it = test.extend({ late: [async ({}, use) => { await use(); await sees('test'); await write('teardown') }, { auto: true }] })
        describe('wrapped', () => {
          aroundEach((run) => run())
          afterAll(() => sees())
          it.for([1, 2])('writes %i', { repeats: 1 }, async () => { await sees(); await write('test') })
        })
        test('is clean', () => sees())`,
    })
    await project.pass()
  })

  test('a context whose migration found another’s tables starts again once those have gone', async () => {
    const project = await on(
      {
        'contexts.ts': `const hooks = [{ onContextStart: () => pool.query('create table if not exists migrated ()') }]
        export const shop = define('shop', { hooks }), blog = define('blog', { hooks })`,
        'a.test.ts': `${BOTH} testContext(shop)
        test('is on shop', () => pool.query('table migrated'))
        describe('inner', () => { testContext(blog); test('is on blog', () => pool.query('table migrated')) })`,
        'b.test.ts': `${BOTH} testContext(blog)\ntest('is on blog alone', () => pool.query('table migrated'))`,
      },
      { plugin: false },
    )
    expect(count((await project.pass()).log, 'start blog')).toBe(2)
  })

  test('a suite with no context loads nothing of Inversify', async () => {
    const project = await on({
      'setup.ts': `//\n${SETUP}`,
      'a.test.ts': `//\nimport { test } from 'vitest'\ntest('runs', () => {})`,
      ...packageOf('inversify', { 'index.js': `throw new Error('loaded')` }),
    })
    cpSync(
      '.tmp/projects/node_modules/context-harness',
      join(project.root, 'node_modules/context-harness'),
      { recursive: true },
    )
    await project.pass()
  })

  test('a lazy bean that may write as it is built gets a notice, and a synchronous one gets none', async () => {
    const file = (
      build: string,
    ) => `const app = testContext(defineContext({ lazy: true, modules: [dynamic('bean', ${build})] }))
      test('builds it', () => app.getAsync('bean'))`
    const project = await on({
      'a.test.ts': file(`() => write('lazy')`),
      'b.test.ts': file('() => 1'),
    })
    expect(
      count((await project.pass()).output, 'has built an asynchronous bean after its start'),
    ).toBe(1)
  })

  test('each retry and repeat begins anew, with the same ids, under fake timers too', async () => {
    const project = await on({
      'a.test.ts': `let tries = 0
        const insert = async () => (await pool.query('insert into notes (text) values (1) returning id')).rows[0].id
        test('is retried', { retry: 2 }, async () => { log(await insert()); expect(++tries).toBe(3) })
        test('is repeated', { repeats: 1 }, async () => { log(await insert()); vi.useFakeTimers() })`,
    })
    expect((await project.pass()).log).toEqual(['2', '2', '2', '2', '2'])
  })

  test('a file that is skipped, or that fails to load, leaves nothing, even if a module makes the call', async () => {
    const project = await on(
      {
        'setup.ts': `//\nimport './isolate'`,
        'isolate.ts': SETUP,
        'a.test.ts': `await write('skipped'); test.skip('is skipped', () => {})`,
        'b.test.ts': `await sees(); await write('broken'); throw new Error('on purpose')`,
        'c.test.ts': `await sees(); const it = test\n${writes()}`,
      },
      { plugin: false },
    )
    const { output } = await project.fail()
    expect(output).toMatch(/Test Files +1 failed \| 1 passed \| 1 skipped/)
    expect(output).toContain('on purpose')
  })

  test('with `rewind: "file"`, a file’s tests see each other’s rows, and may overlap', async () => {
    const project = await on({
      'setup.ts': SETUP.replace(/\)$/, `, { rewind: 'file' })`),
      ...filesOf(
        2,
        () => `describe('suite', () => { beforeAll(() => write('suite')); test('writes', () => write('test')) })
        test('reads', () => sees('suite', 'test'))
        let begun = 0
        test.concurrent.for([1, 2])('overlaps %i', () => (begun++, vi.waitUntil(() => begun === 2)))`,
      ),
    })
    expect((await project.pass()).output).not.toContain('take turns')
  })

  test('concurrent tests and suites take turns, with one notice in a run', async () => {
    const file = `for (const name of ['one', 'two']) describe.concurrent(name, () => {
      beforeAll(() => write('suite'))
      test.for([1, 2])('writes %i', async () => { await write('test'); await sleep(20); await sees('suite', 'test') })
    })`
    const project = await on(
      filesOf(2, () => file),
      { plugin: '' },
    )
    expect(count((await project.pass()).output, 'concurrent tests take turns')).toBe(1)
  })

  test('isolated files and shards reuse one copy, and a recheck takes a second', async () => {
    const file = `test('writes', async () => { log(copy); await write('test'); await sees('test') })`
    const isolated = await on(
      filesOf(4, () => file),
      { plugin: '', inOrder: false },
    )
    const { log } = await isolated.pass('--shard=1/2')
    expect(log).toEqual([log[0], log[0]])

    const rechecked = await on(
      {
        ...packageOf('state', { 'index.js': 'export const state = new Proxy({}, {})' }),
        ...filesOf(
          2,
          () => `import { state } from 'state'\n${file}
        test('fails on a used worker', () => { expect(state.used).toBe(undefined); state.used = true })`,
        ),
      },
      { recheck: true },
    )
    const second = await rechecked.vitest(['run'], { env: { CONTEXT_HARNESS_KEEP_DATA: '1' } })
    expect(second.code, second.output).toBe(0)
    expect(new Set(second.log).size).toBe(2)
    expect(await rechecked.copies()).toEqual([])
  })

  test('an application that reads separate variables gets the copy as the manual shows', async () => {
    const file = `//
      import pg from 'pg'
      import { expect, test } from 'vitest'
      const { DB_HOST: host, DB_PORT: port, DB_USER: user, DB_PASSWORD: password, DB_NAME: database } = process.env
      const pool = new pg.Pool({ host, port, user, password, database, allowExitOnIdle: true })
      test.for([1, 2])('deletes %i', async () => expect((await pool.query('delete from notes')).rowCount).toBe(1))`
    const project = await on({
      'setup.ts': readFileSync(
        new URL('../support/separate-variables.ts', import.meta.url),
        'utf8',
      ),
      ...filesOf(2, () => file),
    })
    const { hostname, port, username, password, pathname } = new URL(project.url)
    const env = {
      DB_HOST: hostname,
      DB_PORT: port,
      DB_USER: username,
      DB_PASSWORD: password,
      DB_NAME: pathname.slice(1),
    }
    const { code, output } = await project.vitest(['run'], { env })
    expect(code, output).toBe(0)
  })

  test('a `vm` pool, in which a worker’s second file would not be rewound, is refused', async () => {
    const project = await on(
      filesOf(3, () => `test('runs', () => log('ran'))`),
      { plugin: false, test: `pool: 'vmForks', maxWorkers: 2, isolate: true, env: {}` },
    )
    const { output, log } = await project.vitest(['run'], { env: { DATABASE_URL: project.url } })
    expect(output).toContain("Use the pool 'forks' or 'threads'")
    expect(log.length).toBeLessThan(3)
  })

  test('`verify` stops at a run that has changed the original', async () => {
    const project = await on({
      'setup.ts': `process.env.ORIGINAL = process.env.DATABASE_URL\n${SETUP}`,
      'a.test.ts': `import { query } from './store'
        test('deletes', () => query(process.env.ORIGINAL, 'delete from notes'))`,
    })
    const command = resolve(
      '.tmp/projects/node_modules/context-harness/dist/plugin/verify/command.js',
    )
    const { code, output } = await execute(process.execPath, [command, 'verify'], project.root)
    expect([code, count(output, 'Run 2')], output).toEqual([2, 0])
    expect(output).toMatch(/was changed while a.test.ts ran.*\n.*is kept in the database harness_/)
  })

  test('a duplicate key in a table that the original has rows in gets one hint', async () => {
    const project = await on(
      {
        'a.test.ts': `test('is its own fault', () => pool.query('insert into empty values (1), (1)'))`,
        ...filesOf(2, () => `test('meets an old row', () => write('seed'))`),
      },
      { schema: 'create table empty (n int primary key)' },
    )
    const { output } = await project.fail()
    expect(count(output, 'Every test begins with those rows')).toBe(1)
    expect(output).toMatch(/meets an old row\n.*duplicate key.*\n.*as it may have in notes/)
  })

  test('in watch mode an edited migration takes effect, whether a context or another program runs it', async () => {
    const migration = (column: string) =>
      `export const migration = 'alter table notes add ${column} int'`
    const project = await on({
      'migration.ts': migration('first'),
      'contexts.ts': `import { migration } from './migration'
        export const shop = define('shop', { hooks: [{ onContextStart: () => pool.query(migration) }] })`,
      'a.test.ts': `import { shop } from './contexts'
        testContext(shop)
        test('has columns', async () => log((await pool.query('table notes')).fields.map(({ name }) => name).join()))`,
    })
    const watching = new Watching(project)
    expect((await watching.run()).log).toEqual(['start shop', 'id,text,first'])
    const edited = await watching.edit({ 'migration.ts': migration('second') })
    expect(edited.log).toEqual(['close shop', 'start shop', 'id,text,second'])
    const rerun = () => watching.press('vitest.rerunFiles()')
    expect((await rerun()).log).toEqual(['id,text,second'])
    await query(project.url, 'alter table notes add outside int')
    expect((await rerun()).log).toEqual(['close shop', 'start shop', 'id,text,outside,second'])
    expect(await project.copies()).toHaveLength(1)
    await watching.quit()
    expect(await project.copies()).toEqual([])
  })
})
