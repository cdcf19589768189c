import { randomUUID } from 'node:crypto'
import { setTimeout } from 'node:timers/promises'
import pg from 'pg'
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest'

const connectionString = process.env.DATABASE_URL!
const shape = JSON.parse(process.env.SHAPE!)
const TABLES = Array.from({ length: shape.tables }, (_, index) => `t${index}`)
const WRITTEN = TABLES.slice(0, shape.written)
const TESTS = Array.from({ length: shape.tests }, (_, index) => index)
const shared = new pg.Pool({ connectionString })

function cases(database: () => pg.Pool | pg.Client): void {
  test.for(TESTS)('writes (%i)', async () => {
    const owner = randomUUID()
    for (const table of WRITTEN)
      await database().query(`insert into ${table} (owner) values ($1)`, [owner])
    expect((await database().query('select from t0 where owner = $1', [owner])).rowCount).toBe(1)
  })
}

export const rewind = (): void => cases(() => shared)

export function repeat(sql: string, pause: number): void {
  test.for(TESTS)('runs (%i)', async () => {
    await shared.query(sql)
    if (pause > 0) await setTimeout(pause)
  })
}

const single = new pg.Client(connectionString)
let connecting: Promise<unknown> | undefined

export function bare(): void {
  beforeAll(async () => void (await (connecting ??= single.connect())))
  beforeEach(async () => void (await single.query('begin')))
  afterEach(() => single.query('rollback'))
  cases(() => single)
}

export function truncate(): void {
  afterEach(() => shared.query(`truncate ${TABLES.join(', ')}`))
  cases(() => shared)
}

/** The tests of one file share their rows here. */
export function clone(): void {
  const name = `clone_${randomUUID().replaceAll('-', '')}`
  const own = new pg.Pool({ connectionString: connectionString.replace(/\w+$/, name) })
  const server = new pg.Pool({ connectionString: process.env.SERVER_URL })
  const template = connectionString.split('/').at(-1)
  beforeAll(async () => void (await server.query(`create database ${name} template ${template}`)))
  afterAll(async () => {
    await own.end()
    await server.query(`drop database ${name}`)
    await server.end()
  })
  cases(() => own)
}
