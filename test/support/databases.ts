import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { inject } from 'vitest'
import { config, program, Project } from './project'
import * as mongodb from './stores/mongodb'
import * as mysql from './stores/mysql'
import * as sqlite from './stores/sqlite'
import * as redis from './stores/redis'
import * as postgres from './stores/postgres'

/**
 * Each kind of database, with its server if the run has one. A store can `create` an original with the
 * note "seed", list the names of its copies, and `open` a client that writes and reads notes.
 */
export const STORES = [postgres, mysql, mongodb, redis].map((store) => ({
  ...store,
  server: inject(store.name as never) as string,
}))

export const [POSTGRES, MYSQL, MONGODB, REDIS] = STORES

/** The same server, for a role that may create databases and is no superuser. */
export const POSTGRES_OWNER = { ...POSTGRES, server: inject('postgresOwner' as never) as string }
export const POSTGRES_ROLES = [
  { ...POSTGRES, title: 'a superuser' },
  { ...POSTGRES_OWNER, title: 'an owner' },
]

export const SQLITES = ['delete', 'wal'].map((mode) => ({
  ...sqlite,
  title: `SQLite with journal_mode ${mode}`,
  server: sqlite.Database && mode,
}))

export const SETUP = `import { isolateDatabase } from 'context-harness/databases'
process.env.DATABASE_URL = await isolateDatabase(process.env.DATABASE_URL)`

const IMPORTS = `import { copy, pool, read, sees, seeding, write } from './db'\n`

export async function notesIn(store, url: string) {
  const client = store.open(url)
  return client.read().finally(() => client.close())
}

/** A project with a new original. Its test files and `contexts.ts` have the exports of `db.ts`. */
export async function projectOn(
  store,
  files: Record<string, string>,
  {
    plugin = `{ reload: 'every-file' }` as string | false,
    test = '',
    recheck = false,
    schema = '',
    inOrder = true,
  } = {},
) {
  const url: string = await store.create(store.server, schema)
  const setupFiles = `setupFiles: [${plugin === false ? `'context-harness/setup', ` : ''}'./setup.ts'],`
  const own = Object.entries(files).map(([name, text]) => [
    name,
    /\.test\.ts$|^contexts/.test(name) && !text.startsWith('//') ? IMPORTS + text : text,
  ])
  const project = new Project({
    'store.ts': `//\n${readFileSync(new URL(`stores/${store.name}.ts`, import.meta.url), 'utf8')}`,
    'db.ts': program('db.ts'),
    'setup.ts': SETUP,
    'vitest.config.js': config({
      plugin: plugin === false ? undefined : plugin,
      test: `${setupFiles} env: { DATABASE_URL: ${JSON.stringify(url)} }, ${test}`,
      recheck,
      inOrder,
    }),
    ...Object.fromEntries(own),
  })
  return Object.assign(project, {
    url,
    copies: (): Promise<string[]> => store.copiesOf(store.server, url),
  })
}

/** A suite of three levels, in which each hook and each test sends up to `maxLength` commands. */
export function suitesOf(command: fc.Arbitrary<unknown>, maxLength: number) {
  const commands = fc.array(command, { minLength: 1, maxLength })
  const tests = fc.array(commands, { minLength: 1, maxLength: 2 })
  const suite = (inner: fc.Arbitrary<unknown>) =>
    fc.record({ before: commands, first: tests, inner, last: tests })
  return suite(suite(suite(fc.constant(undefined))))
}

/** A test file that runs these suites. `dump` names the program that has a store's `send` and `dump`. */
export const suiteFiles = (dump: string, suites: unknown[]) => ({
  'dump.ts': program(dump),
  'suites.json': JSON.stringify(suites),
  'a.test.ts': program('random-suites.ts'),
})
