import { expect, test, vi } from 'vitest'
import { log, testContext } from '../support/kit'
import { pool, write } from './db'
import { listener, heard, shop } from './listener'

testContext(shop)
const prepared = async () =>
  (await listener.query({ name: 'all', text: 'select * from notes' })).rows
test.for([
  'select 1',
  'truncate notes',
  'create table made (id serial primary key, note text references notes (text))',
  'create type mood as enum (); create index on notes (id); create view seen as table notes',
  'create temp table s () on commit drop',
  'select 1',
])('%s', async (sql) => {
  expect(await prepared()).toEqual([{ id: 1, text: 'seed' }])
  const { length } = heard
  await write('test')
  await pool.query('notify news')
  await vi.waitUntil(() => heard.length > length)
  await pool.query(sql)
  log((await listener.query('select pg_backend_pid() as pid')).rows[0].pid)
})
