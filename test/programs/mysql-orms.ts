import { afterAll, beforeAll, expect, test } from 'vitest'
import { copy, sees } from './db'
import knex from 'knex'
import { DataSource, EntitySchema } from 'typeorm'

const db = knex({ client: 'mysql2', connection: process.env.DATABASE_URL })
const Order = new EntitySchema({
  name: 'order',
  columns: { id: { type: 'int', primary: true, generated: true }, total: { type: 'int' } },
})
const source = new DataSource({
  type: 'mysql',
  url: process.env.DATABASE_URL,
  entities: [Order],
  synchronize: true,
})
beforeAll(() => source.initialize())
afterAll(() => Promise.all([db.destroy(), source.destroy()]))
test.for([1, 2, 3])('writes %i', async (round) => {
  expect(await db.transaction((inside) => inside('notes').insert({ text: 'test' }))).toEqual([2])
  expect(await source.transaction((manager) => manager.save(Order, { total: 5 }))).toEqual({
    id: 1,
    total: 5,
  })
  await sees('test')
  if (round === 1) await source.synchronize(true)
  if (round === 2)
    await (await import('./store')).query(process.env.DATABASE_URL, 'drop database ' + copy)
})
