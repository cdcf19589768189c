import { expect, test } from 'vitest'
import { projectOn, SQLITES } from '../support/databases'
import { followGuide } from '../support/pages'
import { typeCheck } from '../support/project'

test('a reader can follow databases.md, with no server', async () => {
  const checked = await typeCheck(await followGuide('databases.md'), '--noEmit', '--types', 'node')
  expect(checked).toMatchObject({ output: '', code: 0 })
})

test.for(SQLITES)(
  'Drizzle works on $title, through a build of SQLite that is not the harness’s',
  async (store) => {
    const project = await projectOn(store, {
      'a.test.ts': `//
      import { drizzle } from 'drizzle-orm/libsql'
      import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core'
      import { beforeAll, expect, test } from 'vitest'
      const notes = sqliteTable('notes', { id: integer().primaryKey(), text: text() })
      const db = drizzle(process.env.DATABASE_URL)
      beforeAll(async () => void (await db.insert(notes).values({ text: 'suite' })))
      test.for([1, 2, 3])('writes %i', async () => {
        const added = await db.transaction((inside) => inside.insert(notes).values({ text: 'test' }).returning())
        expect(added).toEqual([{ id: 3, text: 'test' }])
        await db.run('alter table notes add extra int')
      })`,
    })
    await project.pass()
  },
)
