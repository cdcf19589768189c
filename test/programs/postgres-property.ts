import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { log } from '../support/kit'
import { execFileSync } from 'node:child_process'
import pg from 'pg'

const asSuperuser = (url) => process.env.SUPERUSER.replace(/postgres$/, url.split('/').at(-1))

/** Without what the harness adds. The rows of a large table may come in another order. */
const dump = (url) =>
  execFileSync(process.env.PG_DUMP, ['-N', 'pgharness', asSuperuser(url)], {
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
  })
    .replace(/^(\\(un)?restrict |--|CREATE TRIGGER harness_|ALTER .* TRIGGER harness_).*/gm, '')
    .replace(/^CREATE EVENT TRIGGER harness_[^;]*;/m, '')
    .replace(/\nWITH \(autovacuum_enabled='false'\)/g, '')
    .replace(/(?<=FROM stdin;\n)[^]*?(?=^\\\.$)/gm, (rows) => rows.split('\n').sort().join('\n'))
    .replace(/^(SET default_tablespace = '';)?\n/gm, '')

async function send(pool, statements) {
  const client = await pool.connect()
  const results = []
  for (const text of statements) {
    results.push([
      text,
      await client.query(text).then(
        (result) => [result].flat().map(({ rowCount, rows }) => [rowCount, rows]),
        async ({ code }) => (await client.query('rollback'), code),
      ),
    ])
  }
  client.release()
  return results
}

async function sendTo(connectionString, statements) {
  const pool = new pg.Pool({ connectionString }).on('error', () => {})
  return send(pool, statements).finally(() => pool.end())
}

async function query(url, text) {
  const client = new pg.Client(url)
  await client.connect()
  await client.query(text).finally(() => client.end())
}

/** What statements give on a new database, after those of the suites. */
async function onNewDatabase(earlier, statements) {
  const original = process.env.ORIGINAL.split('/').at(-1)
  await query(process.env.SERVER, 'create database new_' + original + ' template ' + original)
  const results = await sendTo(process.env.SERVER.replace(/postgres$/, 'new_' + original), [
    ...earlier,
    ...statements,
  ])
  await query(process.env.SERVER, 'drop database new_' + original)
  return results.slice(earlier.length)
}

/** What a dump does not show: whether indexes are sound, and whether triggers and rules really act. */
const PROBES = [
  `select count(bt_index_check(indexrelid, true)) from pg_index join pg_class c on c.oid = indexrelid
    where indisvalid and relkind = 'i' and c.oid >= 16384 and relnamespace::regnamespace::text not in ('information_schema', 'pg_toast')`,
  `select has_database_privilege('pg_monitor', current_database(), 'create')`,
  ...['a', 'b', 'other.a', 'parts', 'bare'].map(
    (t) =>
      `begin; update ${t} set v = 'probed'; delete from ${t}; select count(*) from log; rollback`,
  ),
  'select * from totals order by n',
]

export async function run(root) {
  // Its one connection keeps all that it has cached, until the copy is replaced.
  const pool = new pg.Pool({ connectionString: process.env.COPY, max: 1 })
  afterAll(() => pool.end())
  test('a copy is like its original', () =>
    expect(dump(process.env.COPY)).toBe(dump(process.env.ORIGINAL)))
  const declare = ({ before, first, inner, last }, outer) =>
    describe(before.join('; '), () => {
      const earlier = [...outer, ...before]
      let checkpoint
      beforeAll(async () => {
        await send(pool, before)
        checkpoint = dump(process.env.COPY)
      })
      const add = (statements) =>
        test(statements.join('; '), async () => {
          expect(dump(process.env.COPY)).toBe(checkpoint)
          const all = [...PROBES, ...statements]
          const results = await send(pool, all)
          expect(results).toEqual(await onNewDatabase(earlier, all))
          for (const [, result] of results.slice(PROBES.length))
            log(typeof result === 'string' ? 'failed' : 'succeeded')
        })
      first.forEach(add)
      if (inner) declare(inner, earlier)
      last.forEach(add)
      add(['select 1'])
    })
  declare(root, [])
  test('and is so in the end', () =>
    expect(dump(process.env.COPY)).toBe(dump(process.env.ORIGINAL)))
}
