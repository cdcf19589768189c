// The manual's hook for a database with one connection.
import { PGlite as Database } from '@electric-sql/pglite'
import { defineContext, type ContextHooks } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { expect, test } from 'vitest'
import { constant, dynamic } from '../support/inversify'

class Tax {
  constructor(readonly percent: number) {}
}

async function open() {
  const database = new Database()
  await database.exec('create table orders (tax integer)')
  return database
}

const rollback: ContextHooks = {
  async aroundTest(runTest, context) {
    const database = context.get(Database)
    await database.query('begin')
    try {
      await runTest()
    } finally {
      await database.query('rollback')
    }
  },
}

const app = testContext(
  defineContext({
    modules: [dynamic(Database, open), constant(Tax, new Tax(21))],
    hooks: [rollback, { onContextClose: (context) => context.get(Database).close() }],
  }),
)

test.for([1, 2])('test %i sees only its own row', async () => {
  await app.override(Tax, new Tax(9))
  await app.get(Database).query('insert into orders values ($1)', [app.get(Tax).percent])
  expect((await app.get(Database).query('select * from orders')).rows).toEqual([{ tax: 9 }])
})
