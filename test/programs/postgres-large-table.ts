import { beforeAll, describe, expect, test } from 'vitest'
import { pool } from './db'

const writer = async () =>
  (await pool.query('select xmin::text from many where id = 900')).rows[0].xmin
const first = await writer()
describe('suite', () => {
  beforeAll(() => pool.query('update many set n = 1 where id = 1; insert into many values (0, 0)'))
  test.for([1, 2])('changes the suite’s rows %i', async () =>
    expect((await pool.query('update many set n = n + 1 where id < 2 and n = id')).rowCount).toBe(
      2,
    ),
  )
})
test('has the seed', async () => {
  expect((await pool.query('select count(*)::int, sum(n)::int from many')).rows).toEqual([
    { count: 5000, sum: 0 },
  ])
  expect(await writer()).toBe(first)
})
test('adds more rows than are undone one by one', () =>
  pool.query('insert into many select -generate_series(1, 25000), 1'))
test('has lost them', async () =>
  expect((await pool.query('select from many')).rowCount).toBe(5000))
