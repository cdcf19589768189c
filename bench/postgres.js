import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { startPostgres } from '../scripts/servers.js'
import { printTable, project, runVitest, show, spread, testFiles } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const SHAPES = [
  { title: '20 empty tables, all written', tables: 20, rows: 0, written: 20 },
  { title: '200 tables of 50 rows, 3 written', tables: 200, rows: 50, written: 3 },
]
/** Each with its number of files, and of tests in a file. */
const SETUPS = {
  bare: ['`BEGIN` and `ROLLBACK` on one client, with no harness', 20, 50],
  rewind: ['`isolateDatabase`', 20, 50],
  truncate: ['`TRUNCATE` after each test', 1, 10],
  clone: ['A database from a template for each file', 3, 10],
}
const ISOLATED = { plugin: true, test: { setupFiles: ['./setup.ts'] } }

export async function postgres() {
  // Durable, as a server is by default.
  const server = await startPostgres({ fsync: process.env.FSYNC ?? 'on' })
  try {
    for (const shape of SHAPES) await compare(server.url, shape)
    await grow(server.url)
  } finally {
    await server.stop()
  }
}

async function query(url, text) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(text).finally(() => client.end())
}

async function create(server, name, tables, rows) {
  await query(server, `create database ${name}`)
  const url = server.replace(/postgres$/, name)
  const table = (_, index) => `create table t${index} (id serial primary key, owner text);
    insert into t${index} (owner) select md5(i::text) from generate_series(1, ${rows}) i`
  await query(url, Array.from({ length: tables }, table).join(';'))
  return url
}

function projectOf(name, { plugin = false, test }, env, files) {
  const options = {
    plugin,
    test: { ...test, maxWorkers: 1, isolate: false, env },
    copy: 'postgres',
  }
  return project(`postgres-${name}`, options, files)
}

/** Resolves to the milliseconds that all files spent in their tests and hooks, and that each test took. */
async function timesOf(root, tests) {
  await runVitest(root, tests, '--reporter=./durations.js')
  return JSON.parse(readFileSync(join(root, 'durations.json'), 'utf8'))
}

/** Runs the same tests with each way to undo their rows. */
async function compare(server, { title, tables, rows, written }) {
  const setups = []
  for (const [name, [title, files, tests]] of Object.entries(SETUPS)) {
    const env = {
      SERVER_URL: server,
      DATABASE_URL: await create(server, `${name}_${tables}`, tables, rows),
      SHAPE: JSON.stringify({ tables, written, tests }),
    }
    const options = name === 'rewind' ? ISOLATED : {}
    const text = testFiles(files, () => `import { ${name} } from './ways'\n${name}()`)
    setups.push({ title, root: projectOf(name, options, env, text), tests: files * tests, ms: [] })
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { root, tests, ms } of round % 2 ? setups.toReversed() : setups)
      ms.push((await timesOf(root, tests)).total / tests)
  }
  const [bare, rewind] = setups.map(({ ms }) => spread(ms).median)
  printTable(
    [title, 'ms for a test', 'Over no harness', 'Over `isolateDatabase`'],
    setups.map(({ title, ms }) => [
      title,
      show(spread(ms)),
      ...[bare, rewind].map((other) => (spread(ms).median / other).toFixed(2)),
    ]),
  )
}

/** How a rewind's cost depends on the seed, on the tests before it, and on what a test does. */
async function grow(server) {
  const UPDATE = `update t0 set owner = 'changed' where id = 50`
  const cases = [
    ['Updates one row of 100', 100, UPDATE, 1000],
    ['Updates one row of 100,000', 100_000, UPDATE, 10_000],
    ['Inserts a row beside 100', 100, `insert into t0 (owner) values ('new')`, 10_000],
    ['Reads a row', 100, 'select from t0 where id = 50', 1000],
    ['Adds a column', 100, 'alter table t0 add extra int', 150],
  ]
  const mean = (values) => values.reduce((sum, each) => sum + each) / values.length
  const lines = []
  for (const [index, [title, rows, sql, tests]] of cases.entries()) {
    const env = {
      DATABASE_URL: await create(server, `grow_${index}`, 20, rows),
      SHAPE: JSON.stringify({ tests }),
    }
    const files = testFiles(
      1,
      () => `import { repeat } from './ways'\nrepeat(${JSON.stringify(sql)})`,
    )
    const { each } = await timesOf(projectOf(`grow-${index}`, ISOLATED, env, files), tests)
    const last = tests === 10_000 ? mean(each.slice(-500)).toFixed(2) : ''
    lines.push([title, mean(each.slice(50, 550)).toFixed(2), last])
  }
  printTable(['Each test', 'ms for tests 51 to 550', 'ms for the last 500 of 10,000'], lines)
}
