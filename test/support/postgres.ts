import { execFileSync } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { defineContext, type ContextOptions } from 'context-harness'
import { postgresSandbox } from 'context-harness/postgres'
import pg from 'pg'
import { inject } from 'vitest'
import { moduleOf } from './inversify'

export const serverUrl: string | undefined = inject('postgres' as never)

const QUERY = `const client = new (require('pg').Client)(process.argv[1])
  client.connect().then(() => client.query({ text: process.argv[2], rowMode: 'array' }))
    .then((result) => console.log(JSON.stringify([result].flat().at(-1).rows.flat()))).finally(() => client.end())`

/** The values of a query as another process sees them, which no sandbox can reach. */
export const outside = (url: string, text: string): any[] =>
  JSON.parse(execFileSync(process.execPath, ['-e', QUERY, url, text], { encoding: 'utf8' }))

/** The address of a new, empty database. */
export function newDatabase(server = serverUrl) {
  if (!server) return ''
  const name = `test_${randomUUID().replaceAll('-', '')}`
  outside(server, `create database ${name}`)
  return server.replace(/postgres$/, name)
}

export const NOTES = 'create table if not exists notes (text text unique)'

/** A sandboxed context with the bean "pool", which runs `schema` as it starts. */
export function databaseAt(connectionString: string, schema = NOTES, more: ContextOptions = {}) {
  const open = async () => {
    const pool = new pg.Pool({ connectionString, max: 4 })
    await pool.query(schema)
    return pool
  }
  const pool = moduleOf((bind) =>
    bind('pool')
      .toDynamicValue(open)
      .inSingletonScope()
      .onDeactivation((opened) => opened.end()),
  )
  return defineContext({ name: 'database', modules: [pool], hooks: [postgresSandbox(pg)] }).with(
    more,
  )
}

export const write = (on, value: string) => on.query('insert into notes values ($1)', [value])
export const read = async (on) =>
  (await on.query('select text from notes order by 1')).rows.map((row) => row.text)
