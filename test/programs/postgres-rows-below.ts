import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { testContext } from '../support/kit'
import { pool, read, sees } from './db'
import { shop } from './contexts'

testContext(shop)
let polling = true
const polled = (async () => {
  while (polling) await pool.query('select 1')
})()
afterAll(() => ((polling = false), polled))
describe('rows', () => {
  beforeAll(() =>
    pool.query("insert into notes (text) values ('suite'); delete from notes where id = 1"),
  )
  test.for([1, 2, 3])('alters %i', async () => {
    expect((await pool.query("insert into notes (text) values ('test') returning *")).rows).toEqual(
      [{ id: 4, text: 'test' }],
    )
    expect(await read()).toEqual(['shop', 'suite', 'test'])
    await pool.query('alter table notes add extra int')
  })
})
test('has lost the suite’s', () => sees('shop'))
