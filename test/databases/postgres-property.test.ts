import { join } from 'node:path'
import fc from 'fast-check'
import pg from 'pg'
import { expect, test } from 'vitest'
import { findPostgres } from '../../scripts/servers.js'
import { newDatabase, serverUrl } from '../support/postgres'
import { config, Project } from '../support/project'
import { randomCase } from '../support/random-sql'

const SEED = Number(process.env.POSTGRES_SEED ?? 1)
const CASES = Number(process.env.POSTGRES_CASES ?? 4)

const SETUP = `import { isolateDatabase } from 'context-harness/databases'
const name = /(case\\d+)\\.test/.exec(expect.getState().testPath)[1]
process.env.ORIGINAL = process.env[name]
process.env.COPY = await isolateDatabase(process.env.ORIGINAL)`

const RUN = `import { execFileSync } from 'node:child_process'
import pg from 'pg'

/** The rows of a large table may come in another order. */
const dump = (url) => execFileSync(process.env.PG_DUMP, [url], { encoding: 'utf8', maxBuffer: 2 ** 28 })
  .replace(/^\\\\(un)?restrict .*/gm, '')
  .replace(/(?<=FROM stdin;\\n)[^]*?(?=^\\\\\\.$)/gm, (rows) => rows.split('\\n').sort().join('\\n'))

async function send(client, statements) {
  const results = []
  for (const text of statements) {
    results.push([text, await client.query(text).then(
      (result) => [result].flat().map(({ rowCount, rows }) => [rowCount, rows]),
      async ({ code }) => (await client.query('rollback'), code))])
  }
  return results
}

const connect = async (url) => { const client = new pg.Client(url); await client.connect(); return client }

/** What statements give on a new database, after those of the suites. */
async function onNewDatabase(earlier, statements) {
  const original = process.env.ORIGINAL.split('/').at(-1)
  const admin = await connect(process.env.SERVER)
  await admin.query('create database new_' + original + ' template ' + original)
  const client = await connect(process.env.SERVER.replace(/postgres$/, 'new_' + original))
  await send(client, earlier)
  const results = await send(client, statements)
  await client.end()
  await admin.query('drop database new_' + original)
  await admin.end()
  return results
}

const INDEXES = \`select count(bt_index_check(indexrelid, true)) from pg_index join pg_class c on c.oid = indexrelid
  where indisvalid and relkind = 'i' and c.oid >= 16384 and relnamespace::regnamespace::text not in ('information_schema', 'pg_toast')\`

export async function run(root) {
  // One connection for all tests, which keeps all that it has cached.
  const client = await connect(process.env.COPY)
  afterAll(() => client.end())
  test('a copy is like its original', () => expect(dump(process.env.COPY)).toBe(dump(process.env.ORIGINAL)))
  const declare = ({ before, first, inner, last }, outer) => describe(before.join('; '), () => {
    const earlier = [...outer, ...before]
    let checkpoint
    beforeAll(async () => { await send(client, before); checkpoint = dump(process.env.COPY) })
    const add = (statements) => test(statements.join('; '), async () => {
      expect(dump(process.env.COPY)).toBe(checkpoint)
      const all = [...statements, INDEXES]
      const results = await send(client, all)
      expect(results).toEqual(await onNewDatabase(earlier, all))
      for (const [, result] of results) log(typeof result === 'string' ? 'failed' : 'succeeded')
    })
    first.forEach(add)
    if (inner) declare(inner, earlier)
    last.forEach(add)
    test('is rewound', () => expect(dump(process.env.COPY)).toBe(checkpoint))
  })
  declare(root, [])
  test('and is so in the end', () => expect(dump(process.env.COPY)).toBe(dump(process.env.ORIGINAL)))
}`

test.skipIf(!serverUrl)(
  'after random writes and DDL in nested suites, each rewind gives its checkpoint’s dump, and each statement a new database’s result',
  async () => {
    const env = { SERVER: serverUrl, PG_DUMP: join(findPostgres(), 'pg_dump') }
    const files = {}
    for (const [index, { schema, suite }] of fc
      .sample(randomCase, { seed: SEED, numRuns: CASES })
      .entries()) {
      const client = new pg.Client((env[`case${index}`] = await newDatabase()))
      await client.connect()
      await client.query(schema[0])
      for (const text of schema.slice(1)) await client.query(text).catch(() => {})
      await client.end()
      files[`case${index}.test.ts`] =
        `import { run } from './run'\nawait run(${JSON.stringify(suite)})`
    }
    const project = new Project({
      ...files,
      'setup.ts': SETUP,
      'run.ts': RUN,
      'vitest.config.js': config({
        plugin: '',
        test: `setupFiles: ['./setup.ts'], testTimeout: 60_000, hookTimeout: 60_000`,
      }),
    })
    const { code, output, log } = await project.vitest(['run'], { env })
    expect(code, output).toBe(0)
    expect(log.filter((line) => line === 'succeeded').length).toBeGreaterThan(log.length / 2)
  },
)
