import { readFileSync } from 'node:fs'
import { inject } from 'vitest'
import { config, Project } from './project'
import * as postgres from './stores/postgres'

/**
 * Each kind of database, with its server if the run has one. A store can `create` an original with the
 * note "seed", list the names of its copies, and `open` a client that writes and reads notes.
 */
export const STORES = [
  { ...postgres, title: 'PostgreSQL', server: inject('postgres' as never) as string },
]

export const [POSTGRES] = STORES

export const SETUP = `import { isolateDatabase } from 'context-harness/databases'
process.env.DATABASE_URL = await isolateDatabase(process.env.DATABASE_URL)`

/** A client at the top of a module, as most applications have. */
const DB = `import { open } from './store'
export const { pool, write, read } = open(process.env.DATABASE_URL)
export const copy = process.env.DATABASE_URL.split('/').at(-1).replace(/\\?.*/, '')
export const sees = async (...notes) => expect(await read()).toEqual(['seed', ...notes])
/** A context that writes its name as it starts. */
export const seeding = (name, more = {}) => define(name, { hooks: [{ onContextStart: () => write(name) }], ...more })`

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
    'db.ts': DB,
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
