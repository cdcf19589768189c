import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import Database from 'better-sqlite3'
import { testRecipe } from '../support/rewinding'

const database = new Database(join(mkdtempSync('.tmp/projects/sqlite-'), 'shop.db'))
database.exec(
  `create table notes (id integer primary key autoincrement, text); insert into notes (text) values ('seed')`,
)

async function snapshot() {
  const saved = new Database(database.serialize())
  return () => saved.backup(database.name).finally(() => saved.close())
}

const add = database.transaction((text) =>
  database.prepare('insert into notes (text) values (?)').run(text),
)

testRecipe({
  snapshot,
  add: async (text) => add(text).lastInsertRowid,
  all: async () => database.prepare('select text from notes').pluck().all(),
})
