// Each random program runs alone on a committing database first, and then beside the others in the sandbox.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { ContextHolder, defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import fc from 'fast-check'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { dynamic } from '../support/inversify'
import { databaseAt, newDatabase, outside, serverUrl } from '../support/postgres'

const SCHEMA = `create table stock (owner int, item int, count int check (count >= 0), unique (owner, item));
  insert into stock values (-1, 0, 7)`
const READ = 'select * from stock order by 1, 2'
const STATEMENTS = [
  'insert into stock values (OWNER, ITEM, 1)',
  'insert into stock values (OWNER, ITEM, 2), (OWNER, ITEM + 1, 2)',
  'update stock set count = count - 1 where owner = OWNER',
  'delete from stock where owner = OWNER and item = ITEM',
  'select 1 / ITEM',
  READ,
]

const statement = fc
  .tuple(fc.constantFrom(...STATEMENTS), fc.nat(3))
  .map(([text, item]) => text.replaceAll('ITEM', String(item)))
const inTransaction = fc.oneof(
  { weight: 4, arbitrary: statement },
  fc.constantFrom('savepoint s', 'rollback to s', 'release s'),
)
const transaction = fc
  .tuple(fc.array(inTransaction, { maxLength: 5 }), fc.constantFrom('commit', 'rollback'))
  .map(([queries, end]) => ['begin', ...queries, end])
const step = fc.record({
  queries: fc.oneof(
    statement.map((query) => [query]),
    transaction,
  ),
  isRequest: fc.boolean(),
})
const programs = fc.sample(fc.array(step, { minLength: 3, maxLength: 10 }), {
  seed: Number(process.env.POSTGRES_SEED ?? 1),
  numRuns: Number(process.env.POSTGRES_CASES ?? 100),
})

async function send(pool: pg.Pool, queries: string[]) {
  const client = await pool.connect()
  const results = []
  for (const query of queries) {
    const told = ({ command, rowCount, rows }) => [command, rowCount, rows]
    results.push(await client.query(query).then(told, (error) => error.code))
  }
  client.release()
  return results
}

async function outcomeOf(
  owner: number,
  take: (queries: string[], isRequest: boolean) => Promise<unknown>,
) {
  const results = []
  for (const { queries, isRequest } of [...programs[owner], { queries: [READ], isRequest: false }])
    results.push(
      await take(
        queries.map((query) => query.replaceAll('OWNER', String(owner))),
        isRequest,
      ),
    )
  return results
}

async function listen(get) {
  const pool = get('pool')
  // oxlint-disable-next-line typescript/no-misused-promises -- a rejection is to fail the run
  const server = createServer(async (request, response) =>
    response.end(JSON.stringify(await send(pool, (await json(request)) as string[]))),
  )
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return `http://127.0.0.1:${(server.address() as any).port}`
}

describe.skipIf(!serverUrl)('random programs', () => {
  const [real, sandboxed] = [newDatabase(), newDatabase()]
  const expected = []

  beforeAll(async () => {
    const pool = new pg.Pool({ connectionString: real })
    for (const owner of programs.keys()) {
      await pool.query(`drop table if exists stock; ${SCHEMA}`)
      expected.push(await outcomeOf(owner, (queries) => send(pool, queries)))
    }
    await pool.end()
    // A duplicate, a failed check, a division by zero, an aborted transaction and a missing savepoint.
    expect(expected.flat(2)).toEqual(
      expect.arrayContaining(['23505', '23514', '22012', '25P02', '3B001']),
    )
  }, 600_000)
  afterAll(() => expect(outside(sandboxed, READ)).toEqual([-1, 0, 7]))

  describe.concurrent('side by side', () => {
    testContext(
      defineContext({ parent: databaseAt(sandboxed, SCHEMA), modules: [dynamic('url', listen)] }),
    )

    test.for([...programs.keys()])(
      'program %i sees what it sees alone',
      async (owner, { expect }) => {
        const post = async (queries: string[]) =>
          (
            await fetch(ContextHolder.get<string>('url'), {
              method: 'POST',
              body: JSON.stringify(queries),
            })
          ).json()
        const outcome = await outcomeOf(owner, (queries, isRequest) =>
          isRequest ? post(queries) : send(ContextHolder.get('pool'), queries),
        )
        expect(outcome, JSON.stringify(programs[owner])).toEqual(expected[owner])
      },
    )
  })
})
