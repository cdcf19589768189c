import { randomUUID } from 'node:crypto'
import { inject } from 'vitest'
import { query } from './stores/postgres'

export const serverUrl: string | undefined = inject('postgres' as never)

/** The address of a new, empty database. */
export async function newDatabase(server = serverUrl) {
  const name = `test_${randomUUID().replaceAll('-', '')}`
  await query(server, `create database ${name}`)
  return server.replace(/postgres$/, name)
}
