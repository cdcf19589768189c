import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { startPostgres } from '../scripts/postgres-server.js'
import { printTable, project, runVitest, show, spread, testFiles } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 7)
const TABLES = Array.from({ length: 20 }, (_, index) => `t${index}`)
const SETUPS = {
  sandbox: 'The sandbox, on a pool',
  hook: '`BEGIN` and `ROLLBACK` in a hook, on a pool of one',
  bare: 'The same on one client, with no harness',
  truncate: '`TRUNCATE` after each test',
  clone: 'A database from a template for each file',
}

/** Runs the same 20 files of 10 tests with each way to undo their rows. */
export async function postgres() {
  // Durable, as a server is by default.
  const server = await startPostgres({ fsync: process.env.FSYNC ?? 'on' })
  try {
    process.env.DATABASE_URL = server.url
    await query(server.url, 'create database blank')
    const schema = TABLES.map((name) => `create table ${name} (id serial primary key, owner text)`)
    for (const url of [server.url, server.url.replace(/postgres$/, 'blank')])
      await query(url, schema.join(';'))
    await measure()
  } finally {
    await server.stop()
  }
}

async function query(url, text) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(text).finally(() => client.end())
}

async function measure() {
  const setups = Object.entries(SETUPS).map(([name, title]) => {
    const files = testFiles(20, () => `import { ${name} } from './ways'\n${name}()`)
    const options = {
      plugin: ['sandbox', 'hook'].includes(name),
      test: { maxWorkers: 1, isolate: false },
      copy: 'postgres',
    }
    return { title, root: project(`postgres-${name}`, options, files), inFiles: [], whole: [] }
  })
  for (let round = 0; round < ROUNDS; round++) {
    for (const { root, inFiles, whole } of round % 2 ? setups.toReversed() : setups) {
      const { seconds } = await runVitest(root, 200, '--reporter=./durations.js')
      whole.push(seconds)
      inFiles.push(Number(readFileSync(join(root, 'duration.txt'), 'utf8')) / 200)
    }
  }
  const [sandbox, hook, bare] = setups.map(({ inFiles }) => spread(inFiles).median)
  printTable(
    [
      'Set-up',
      'ms for a test',
      'Over the hook',
      'Over no harness',
      'Over the sandbox',
      'Seconds for the process',
    ],
    setups.map(({ title, inFiles, whole }) => [
      title,
      show(spread(inFiles)),
      ...[hook, bare, sandbox].map((other) => (spread(inFiles).median / other).toFixed(2)),
      show(spread(whole)),
    ]),
  )
}
