import { describe, expect, test } from 'vitest'
import { log } from '../support/kit'
import { copy, pool } from './db'
import pg from 'pg'
import { CHANGES } from './changes'
import { query } from './store'

const SERVER = process.env.DATABASE_URL.replace(/[^/]*$/, 'postgres'),
  pid = async () => (await pool.query('select pg_backend_pid()')).rows
async function probe(client, index, statements) {
  await client.query('set search_path = s' + index)
  const results = []
  for (const each of statements)
    results.push(
      await client.query(each).then(
        (result) => [result].flat().at(-1).rows,
        ({ code }) => code,
      ),
    )
  return results
}
describe.for(Object.entries(CHANGES).map((entry, index) => [...entry, index] as const))(
  '%s',
  ([, each, index]) => {
    let before
    test('changes', async () => {
      await pool.query('set search_path = s' + index)
      before = await pid()
      for (const statement of each.change) await pool.query(statement)
    })
    test('probes', async () => {
      expect(JSON.stringify(await pid()) === JSON.stringify(before)).toBe(each.isInPlace ?? false)
      const client = await pool.connect()
      const results = await probe(client, index, each.probe).finally(() => client.release())
      const name = copy.slice(14) + index
      await query(SERVER, 'create database "' + name + '" template ' + copy.slice(21))
      const fresh = new pg.Client(SERVER.replace(/postgres$/, name))
      await fresh.connect()
      expect(results).toEqual(await probe(fresh, index, each.probe).finally(() => fresh.end()))
    })
  },
)
test('ends', () => log(copy))
