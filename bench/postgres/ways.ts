import { randomUUID } from 'node:crypto'
import { defineContext, type ContextHooks } from 'context-harness'
import { postgresSandbox } from 'context-harness/postgres'
import { testContext } from 'context-harness/vitest'
import { ContainerModule } from 'inversify'
import pg from 'pg'
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest'

const connectionString = process.env.DATABASE_URL!
const TABLES = Array.from({ length: 20 }, (_, index) => `t${index}`)
const shared = new pg.Pool({ connectionString })

function cases(database: () => pg.Pool | pg.Client): void {
  test.for([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])('writes to 20 tables (%i)', async () => {
    const owner = randomUUID()
    for (const table of TABLES)
      await database().query(`insert into ${table} (owner) values ($1)`, [owner])
    expect((await database().query('select from t0 where owner = $1', [owner])).rowCount).toBe(1)
  })
}

const pool = new ContainerModule(({ bind }) => {
  bind<pg.Pool>('pool')
    .toConstantValue(shared)
    .onDeactivation((opened) => opened.end())
})

export function sandbox(): void {
  const app = testContext(defineContext({ modules: [pool], hooks: [postgresSandbox(pg)] }))
  cases(() => app.get('pool'))
}

const one = new pg.Pool({ connectionString, max: 1 })
const rollback: ContextHooks = {
  async aroundTest(runTest) {
    await one.query('begin')
    await runTest().finally(() => one.query('rollback'))
  },
}

export function hook(): void {
  testContext(defineContext({ modules: [pool], hooks: [rollback] }))
  cases(() => one)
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
  const own = new pg.Pool({ connectionString: connectionString.replace(/postgres$/, name) })
  beforeAll(async () => void (await shared.query(`create database ${name} template blank`)))
  afterAll(async () => {
    await own.end()
    await shared.query(`drop database ${name}`)
  })
  cases(() => own)
}
