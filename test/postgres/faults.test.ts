import { describe, expect, test } from 'vitest'
import { startPostgres } from '../../scripts/servers.js'
import { newDatabase, outside, serverUrl } from '../support/postgres'
import { config, filesOf, Project } from '../support/project'

const DATABASE = `import { postgresSandbox } from 'context-harness/postgres'
import pg from 'pg'
export const url = process.env.DATABASE_URL
const open = async () => new pg.Pool({ connectionString: url, max: Number(process.env.POOL ?? 2) }).on('error', () => {})
export const database = defineContext({
  name: 'database',
  modules: [moduleOf((bind) => bind('pool').toDynamicValue(open).inSingletonScope().onDeactivation((pool) => pool.end()))],
  hooks: [postgresSandbox(pg)],
})
export const pool = () => ContextHolder.get('pool')
export const write = (on, value = 'private-value') => on.query('insert into notes values ($1)', [value])
export const read = async () => (await pool().query('select text from notes')).rows.map((row) => row.text)
export const unharmed = async () => {
  await Promise.all([write(pool()), write(pool(), 'other'), pool().query('select 1')])
  expect(await read()).toHaveLength(2)
}`

const file = (
  body: string,
) => `import { database, pool, read, unharmed, url, write } from './database'
import { execFileSync } from 'node:child_process'
const app = testContext(database)
const outside = (text) => execFileSync(process.execPath, ['-e',
  'const c = new (require("pg").Client)(process.argv[1]); c.connect().then(() => c.query(process.argv[2])).finally(() => c.end())', url, text])
${body}`

/** Runs the files, and gives the errors of each test that has failed. */
async function run(
  files: Record<string, string>,
  { server = serverUrl, env = {}, test = '', isGone = false } = {},
) {
  const url = newDatabase(server)
  outside(url, 'create table notes (text text unique)')
  const project = new Project({
    'vitest.config.js': config({
      plugin: `{ report: { json: 'report.json', html: 'report.html' } }`,
      inOrder: true,
      test,
    }),
    'database.ts': DATABASE,
    ...files,
  })
  const result = await project.vitest(
    ['run', '--reporter=default', '--reporter=json', '--outputFile=tests.json'],
    {
      env: { DATABASE_URL: url, ...env },
    },
  )
  const tests = JSON.parse(project.read('tests.json')).testResults.flatMap(
    (each) => each.assertionResults,
  )
  expect(tests.length, result.output).toBeGreaterThan(1)
  expect(result.output).not.toMatch(/Unhandled|prevents the main process/)
  const messages = tests.flatMap(({ failureMessages }) => failureMessages).join('\n')
  const told = [messages, project.read('report.json'), project.read('report.html')].join('\n')
  expect(told).not.toContain('private-value')
  expect(told + result.output).not.toContain(new URL(url).password)
  if (!isGone) expect(outside(url, 'select * from notes')).toEqual([])
  const failed = tests.filter(({ status }) => status !== 'passed')
  return {
    ...result,
    failures: Object.fromEntries(
      failed.map((each) => [each.title, each.failureMessages.join('\n')]),
    ),
  }
}

const matching = (pattern: RegExp) => expect.stringMatching(pattern)

describe.skipIf(!serverUrl)('a fault', () => {
  test('fails its own test, leaves nothing open, and spares the next', async () => {
    const FAULTS = {
      'times out in a transaction': `{ timeout: 300 }, async () => {
        const client = await pool().connect()
        await client.query('begin'); await write(client); await new Promise(() => {}) }`,
      'times out in a statement': `{ timeout: 300 }, async () => {
        await write(pool()); await pool().query('select pg_sleep(100)').catch(() => {}) }`,
      'never releases': `async () => { await write(await pool().connect()); await pool().connect() }`,
      'is killed': `async () => {
        await write(pool())
        outside("select pg_terminate_backend(pid, 1000) from pg_stat_activity where state = 'idle in transaction' and datname = current_database()")
        await read() }`,
      'waits for itself': `async () => {
        const [one, two] = [await pool().connect(), await pool().connect()]
        await one.query('begin')
        await two.query('begin').finally(async () => { await one.query('rollback'); one.release(); two.release() }) }`,
    }
    const tests = Object.entries(FAULTS).map(
      ([name, body]) => `test('${name}', ${body})\ntest('after one that ${name}', unharmed)`,
    )
    const { failures, log } = await run({
      'a.test.ts': file(`${tests.join('\n')}
        test('leaves a query behind', () => { const on = pool(); setTimeout(() => write(on).catch((error) => log(error.message)), 30) })
        test('runs while it arrives', async () => { await sleep(100); expect(await read()).toEqual([]) })
        test('is killed between two tests', () => outside("select pg_terminate_backend(pid, 1000) from pg_stat_activity where pid <> pg_backend_pid() and datname = current_database()") && sleep(50))
        test('after that', unharmed)`),
      'b.test.ts': `import pg from 'pg'
        import { database, pool, unharmed, url } from './database'
        describe('last', () => { const app = testContext(database); test('closes', () => unharmed().then(() => app.markDirty())) })
        test('no connection is open', async () => {
          const client = new pg.Client(url)
          await client.connect()
          const others = () => client.query('select from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()')
          await vi.waitFor(async () => expect((await others()).rowCount).toBe(0)).finally(() => client.end())
        })`,
    })
    expect(failures).toEqual({
      'times out in a transaction': matching(
        /"times out in a transaction" .* ended with a transaction still open, and a pool's client that was never released/,
      ),
      'times out in a statement': matching(/ended with a query or a cursor still running/),
      'never releases': matching(
        /"never releases" .* ended with a pool's client that was never released/,
      ),
      'is killed': matching(
        /The connection of test "is killed" .* was lost, and its rows with it: terminating connection/,
      ),
      'waits for itself': matching(/has waited for a transaction on another client/),
    })
    expect(log).toEqual([
      matching(/A query arrived after test "leaves a query behind" .* had ended/),
      matching(/Await all/),
    ])
  })

  test('of two tests that wait on one key is an error, and no hang', async () => {
    const { failures } = await run({
      'a.test.ts':
        file(`test.concurrent('first', async () => { await write(pool()); await sleep(2700) })
        test.concurrent('second', async () => { await sleep(200); await write(pool()) })
        test('next', unharmed)`),
    })
    expect(failures).toEqual({
      second: matching(/"second" .* has waited 2000 ms for a lock of another test/),
    })
  })

  test('of a start that needs a suite’s locks is an error, and no hang', async () => {
    const { failures } = await run({
      'a.test.ts': file(`describe('seeded', () => {
          beforeAll(async () => void (await write(pool())))
          describe('migrating', () => {
            testContext(defineContext({ parent: database, hooks: [{ onContextStart: () => pool().query('alter table notes add column more int') }] }))
            test('has lost its rows', read)
          })
        })
        test('next', unharmed)`),
    })
    expect(failures).toEqual({ 'has lost its rows': matching(/needed its locks to start/) })
  })

  test('of too many connections names the limits, and a server that has gone is named', async ({
    onTestFinished,
  }) => {
    const server = await startPostgres({ max_connections: 4, superuser_reserved_connections: 0 })
    onTestFinished(() => server.stop())
    const { failures } = await run(
      {
        'a.test.ts':
          file(`test.concurrent.for([1, 2, 3, 4, 5])('crowd %i', async (n) => { await write(pool(), n); await sleep(500) })
          test('next', unharmed)
          test('gone', async () => { await write(pool()); process.kill(${server.pid}, 'SIGQUIT'); await sleep(500); await read() })
          test('still gone', read)
          test('needs no database', () => {})`),
      },
      { server: server.url, env: { POOL: '1' }, isGone: true },
    )
    const { gone, 'still gone': stillGone, ...crowd } = failures
    expect(Object.keys(crowd)).toEqual(['crowd 4', 'crowd 5'])
    for (const [name, message] of Object.entries(crowd))
      expect(message).toMatch(
        new RegExp(`could not connect to .* for test "${name}"[^]*maxConcurrency`),
      )
    // The pool fails to connect first, as it would in production.
    expect([gone, stillGone]).toEqual([matching(/ECONNREFUSED/), matching(/ECONNREFUSED/)])
  })

  test('is none when two workers share a database', async () => {
    const body = (index: number) =>
      file(`test.for([1, 2, 3])('writes %i', async () => {
        log(worker); await write(pool(), 'file ${index}'); await sleep(100)
        expect(await read()).toEqual(['file ${index}']) })`)
    const { failures, log } = await run(filesOf(6, body), { test: 'maxWorkers: 2' })
    expect(failures).toEqual({})
    expect(new Set(log).size).toBe(2)
  })

  test('of background work between tests is rolled back, with one notice', async () => {
    const { failures, output } = await run({
      'a.test.ts': `import { database, pool, read, write } from './database'
        let n = 0, timer
        const tick = { onContextStart() { const on = pool(); timer = setInterval(() => write(on, ++n).catch(() => {}), 5) }, onContextClose: () => clearInterval(timer) }
        testContext(defineContext({ parent: database, hooks: [tick] }))
        test('alone, it is the running test’s', () => vi.waitUntil(async () => (await read()).length > 0))
        describe.concurrent('among several', () => test.for([1, 2])('it is nobody’s %i', async () => {
          await sleep(20); const before = await read(); await sleep(n % 2 + 60); expect(n).toBeGreaterThan(2); expect(before).toEqual([]) }))`,
    })
    expect(failures).toEqual({})
    expect(output.match(/background work wrote to Postgres/g)).toHaveLength(1)
  })
})
