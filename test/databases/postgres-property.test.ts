// @module-tag slow
import { join } from 'node:path'
import fc from 'fast-check'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { findPostgres, startPostgres } from '../../scripts/servers.js'
import { newDatabase, serverUrl } from '../support/postgres'
import { config, Project, program } from '../support/project'
import { randomCase } from '../support/random-sql'
import { query, role } from '../support/stores/postgres'

const SEED = Number(process.env.POSTGRES_SEED ?? 1)
const CASES = Number(process.env.POSTGRES_CASES ?? 2)

const SETUP = `import { isolateDatabase } from 'context-harness/databases'
const name = /(case\\d+)\\.test/.exec(expect.getState().testPath)[1]
process.env.ORIGINAL = process.env[name]
process.env.COPY = await isolateDatabase(process.env.ORIGINAL)`

describe.skipIf(!serverUrl)('after random writes, DDL and maintenance in nested suites', () => {
  // Its own, since a crash would be one of every database.
  let server
  beforeAll(async () => {
    server = await startPostgres({ allow_in_place_tablespaces: 'on' })
    await query(server.url, `create tablespace elsewhere location ''`)
    await query(server.url, 'grant all on tablespace elsewhere to public')
    const template = server.url.replace(/postgres$/, 'template1')
    await query(template, 'create extension amcheck schema pg_catalog')
    await query(template, 'grant execute on function bt_index_check(regclass, boolean) to public')
  })
  afterAll(() => server.stop())

  test.for(['a superuser', 'an owner'])(
    'each rewind by %s gives its checkpoint’s dump, and each statement a new database’s result',
    async (who) => {
      const isOwner = who === 'an owner'
      const SERVER = isOwner
        ? (await role(server.url, 'owner', 'createdb'))(server.url)
        : server.url
      const env = { SERVER, SUPERUSER: server.url, PG_DUMP: join(findPostgres(), 'pg_dump') }
      const files = {}
      const cases = fc.sample(randomCase, { seed: isOwner ? -SEED : SEED, numRuns: CASES })
      for (const [index, { schema, suite }] of cases.entries()) {
        const client = new pg.Client((env[`case${index}`] = await newDatabase(SERVER)))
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
        'run.ts': program('postgres-property.ts'),
        'vitest.config.js': config({
          plugin: '',
          test: `setupFiles: ['./setup.ts'], testTimeout: 60_000, hookTimeout: 60_000`,
        }),
      })
      const { code, output, log } = await project.vitest(['run'], { env })
      expect(server.crashes()).toEqual([])
      expect(code, output).toBe(0)
      expect(log.filter((line) => line === 'succeeded').length).toBeGreaterThan(log.length / 2)
    },
  )
})
