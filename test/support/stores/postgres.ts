import { randomUUID } from 'node:crypto'
import pg from 'pg'

export const name = 'postgres'

export async function query(url: string, text: string) {
  const client = new pg.Client(url)
  await client.connect()
  const results = await client.query({ text, rowMode: 'array' }).finally(() => client.end())
  return [results].flat().at(-1).rows.flat()
}

export async function create(server: string, schema = '') {
  const database = `test_${randomUUID().slice(0, 8)}`
  await query(server, `create database ${database}`)
  const url = server.replace(/postgres$/, database)
  await query(
    url,
    `create table notes (id serial, text text unique); insert into notes (text) values ('seed'); ${schema}`,
  )
  return url
}

/** Makes a role if it is missing, and gives the way to log in as it. */
export async function role(server: string, name: string, rights = '') {
  await query(
    server,
    `do $$ begin create role ${name} login ${rights} password 'hush-hush';
      exception when duplicate_object or unique_violation then null; end $$`,
  )
  return (url: string) => url.replace(/\/\/.*@/, `//${name}:hush-hush@`)
}

export async function copiesOf(server: string, original: string) {
  const like = `harness%${original.split('/').at(-1)}`
  return query(server, `select datname from pg_database where datname like '${like}'`)
}

export function open(connectionString: string) {
  const pool = new pg.Pool({ connectionString, allowExitOnIdle: true })
  return {
    pool,
    write: async (text: string) =>
      void (await pool.query('insert into notes (text) values ($1)', [text])),
    read: async () =>
      (await pool.query('select text from notes order by id')).rows.map((row) => row.text),
    close: () => pool.end(),
  }
}
