import { randomUUID } from 'node:crypto'
import mysql from 'mysql2/promise'

export const name = 'mysql'

export async function query(uri: string, text: string) {
  const client = await mysql.createConnection({ uri, multipleStatements: true, rowsAsArray: true })
  const [results] = await client.query(`${text}; do 0`).finally(() => client.end())
  return ((results as any[]).findLast(Array.isArray) ?? []).flat()
}

export async function create(server: string, schema = '') {
  const database = `test_${randomUUID().slice(0, 8)}`
  const notes = `create table notes (id int auto_increment primary key, text varchar(99) unique); insert into notes (text) values ('seed')`
  await query(
    server,
    [`create database ${database}; use ${database}`, notes, schema].filter(Boolean).join(';'),
  )
  return server.replace('/mysql?', `/${database}?`)
}

export const copiesOf = (server: string, original: string) =>
  query(server, `show databases like 'harness%${new URL(original).pathname.slice(1)}'`)

export function open(uri: string) {
  const pool = mysql.createPool({ uri, connectionLimit: 1 })
  return {
    pool,
    write: async (text: string) =>
      void (await pool.query('insert into notes (text) values (?)', [text])),
    read: async () =>
      ((await pool.query('select text from notes order by id'))[0] as any[]).map((row) => row.text),
    close: () => pool.end(),
  }
}
