import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { startPostgres } from '../scripts/servers.js'
import { query } from './stores/postgres.js'
import { installPackage, printTable, project, runVitest, show, spread, testFiles } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const SHAPES = [
  { title: '20 empty tables, all written', tables: 20, rows: 0, written: 20 },
  { title: '200 tables of 50 rows, 3 written', tables: 200, rows: 50, written: 3 },
]
/** The ways to run `isolateDatabase`. BASELINE names the folder of another build, to compare with that. */
const ROLES = [
  { title: 'a superuser' },
  { title: 'an owner', isOwner: true },
  ...(process.env.BASELINE
    ? [{ title: 'a superuser, on the baseline', build: process.env.BASELINE }]
    : []),
]
/** Each with its export of ways.ts, its number of files, and of tests in a file. */
const SETUPS = [
  {
    title: '`BEGIN` and `ROLLBACK` on one client, with no harness',
    way: 'bare',
    files: 20,
    tests: 50,
  },
  ...ROLES.map((role) => ({
    title: `\`isolateDatabase\` as ${role.title}`,
    way: 'rewind',
    files: 20,
    tests: 50,
    role,
  })),
  { title: '`TRUNCATE` after each test', way: 'truncate', files: 1, tests: 10 },
  { title: 'A database from a template for each file', way: 'clone', files: 3, tests: 10 },
]
const UPDATE = `update t0 set owner = 'changed' where id = 5`
/** What each test does, the rows of its table, the number of tests, and how long each then waits. */
const ACTIONS = [
  ['Reads a row', 'select from t0 where id = 50', 100, 500],
  ['Inserts a row beside 100', `insert into t0 (owner) values ('new')`, 100, 500],
  ['Updates one row of 10', UPDATE, 10, 500],
  ['Updates one row of 100', UPDATE, 100, 500],
  ['Updates one row of a million', UPDATE, 1_000_000, 500],
  [
    '… and makes a temporary table',
    `${UPDATE}; create temp table scratch (n int) on commit drop`,
    1_000_000,
    60,
  ],
  ['… and makes a table', `${UPDATE}; create table made (id serial primary key)`, 1_000_000, 60],
  ['Adds a column', 'alter table t0 add extra int', 100, 60],
  ['… and leaves the spare 100 ms, not counted', 'alter table t0 add extra int', 100, 40, 100],
]
/** The baseline would refill the million rows for each of these tests. */
const isTooSlow = ({ build }, rows, sql) => build && rows > 1000 && sql !== UPDATE

export async function postgres() {
  // Durable, as a server is by default.
  const server = await startPostgres({ fsync: process.env.FSYNC ?? 'on' })
  try {
    await query(server.url, `create role owner login createdb password 'owner'`)
    for (const shape of SHAPES) await compare(server.url, shape)
    await act(server.url)
  } finally {
    await server.stop()
  }
}

let databases = 0

/** Only the first table has more than 100 rows. */
async function create(server, tables, rows, { isOwner } = {}) {
  const name = `bench_${++databases}`
  const login = isOwner ? server.replace(/\/\/.*@/, '//owner:owner@') : server
  await query(login, `create database ${name}`)
  const url = login.replace(/postgres$/, name)
  const table = (_, index) => `create table t${index} (id serial primary key, owner text);
    insert into t${index} (owner) select md5(i::text) from generate_series(1, ${index ? Math.min(rows, 100) : rows}) i`
  await query(url, Array.from({ length: tables }, table).join(';'))
  return url
}

function projectOf(role, env, files) {
  const test = { setupFiles: role ? ['./setup.ts'] : [], maxWorkers: 1, isolate: false, env }
  const root = project(
    `postgres-${databases}`,
    { plugin: Boolean(role), test, copy: 'postgres' },
    files,
  )
  if (role?.build) installPackage(role.build, root)
  return root
}

/** Resolves to the milliseconds that all files spent in their tests and hooks, and that each test took. */
export async function timesOf(root, tests) {
  await runVitest(root, tests, '--reporter=./durations.js')
  return JSON.parse(readFileSync(join(root, 'durations.json'), 'utf8'))
}

async function inTurns(setups, msOf) {
  for (let round = 0; round < ROUNDS; round++) {
    for (const { root, tests, ms } of round % 2 ? setups.toReversed() : setups)
      ms.push(msOf(await timesOf(root, tests), tests))
  }
}

/** Runs the same tests with each way to undo their rows. */
async function compare(server, { title, tables, rows, written }) {
  const setups = []
  for (const { title, way, files, tests, role } of SETUPS) {
    const env = {
      SERVER_URL: server,
      DATABASE_URL: await create(server, tables, rows, role),
      SHAPE: JSON.stringify({ tables, written, tests }),
    }
    const text = testFiles(files, () => `import { ${way} } from './ways'\n${way}()`)
    setups.push({ title, root: projectOf(role, env, text), tests: files * tests, ms: [] })
  }
  await inTurns(setups, ({ total }, tests) => total / tests)
  const [bare, rewind] = setups.map(({ ms }) => spread(ms).median)
  printTable(
    [title, 'ms for a test', 'Over no harness', 'Over a superuser'],
    setups.map(({ title, ms }) => [
      title,
      show(spread(ms)),
      ...[bare, rewind].map((other) => (spread(ms).median / other).toFixed(2)),
    ]),
  )
}

/** How a rewind's cost depends on the seed, and on what a test does. The first tenth of the tests warms up. */
async function act(server) {
  const mean = (values) => values.reduce((sum, each) => sum + each) / values.length
  const lines = []
  for (const [title, sql, rows, tests, pause = 0] of ACTIONS) {
    const setups = []
    for (const role of ROLES.filter((each) => !isTooSlow(each, rows, sql))) {
      const env = {
        DATABASE_URL: await create(server, 20, rows, role),
        SHAPE: JSON.stringify({ tests }),
      }
      const text = `import { repeat } from './ways'\nrepeat(${JSON.stringify(sql)}, ${pause})`
      setups.push({
        root: projectOf(
          role,
          env,
          testFiles(1, () => text),
        ),
        tests,
        ms: [],
      })
    }
    await inTurns(setups, ({ each }) => mean(each.slice(tests / 10)) - pause)
    lines.push([title, ...setups.map(({ ms }) => show(spread(ms)))])
  }
  printTable(['Each test', ...ROLES.map(({ title }) => `ms as ${title}`)], lines)
}
