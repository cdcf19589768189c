import { mkdtempSync, readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir, userInfo } from 'node:os'
import { basename, join, resolve } from 'node:path'

export const name = 'sqlite'

const require = createRequire(import.meta.url)
const load = (from: string) => {
  try {
    return require(from)
  } catch {
    return undefined
  }
}

/** Only the matrix has either. */
export const Database = load('better-sqlite3') ?? load('node:sqlite')?.DatabaseSync

/** What stands for the server is the journal mode. */
export async function create(mode: string, schema = '') {
  const folder = resolve(mkdtempSync('.tmp/projects/sqlite '))
  const path = join(folder, `${basename(folder).slice(-6).toLowerCase()}.db`)
  const database = new Database(path)
  database.exec(`pragma journal_mode = ${mode};
    create table notes (id integer primary key autoincrement, text unique); insert into notes (text) values ('seed'); ${schema}`)
  database.close()
  return `file:${path}`
}

export async function copiesOf(_: string, original: string) {
  const folder = join(tmpdir(), `context-harness-sqlite-${userInfo().uid}`)
  const ending = `${basename(original, '.db')}_db`
  return readdirSync(folder).flatMap((each) => (each.endsWith(ending) ? join(folder, each) : []))
}

export function open(url: string) {
  const pool = new Database(url.replace('file:', ''))
  return {
    pool,
    write: async (text: string) =>
      void pool.prepare('insert into notes (text) values (?)').run(text),
    read: async () =>
      pool
        .prepare('select text from notes order by id')
        .all()
        .map((row) => row.text),
    close: async () => pool.close(),
  }
}
