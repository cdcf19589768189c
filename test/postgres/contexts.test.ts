import { once } from 'node:events'
import { createServer } from 'node:http'
import { ContextHolder, defineContext } from 'context-harness'
import { postgresSandbox } from 'context-harness/postgres'
import { contextFixture, rebindHolder, testContext } from 'context-harness/vitest'
import pg from 'pg'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest'
import { dynamic, moduleOf } from '../support/inversify'
import {
  databaseAt,
  newDatabase,
  NOTES,
  outside,
  read,
  serverUrl,
  write,
} from '../support/postgres'
import { sleep } from '../support/started'

const url = newDatabase()
const database = databaseAt(
  url,
  `${NOTES}; insert into notes values ('seed') on conflict do nothing`,
)
const pool = () => ContextHolder.get<pg.Pool>('pool')

async function writesAlone(value: string, others: string[] = []) {
  await write(pool(), value)
  await sleep(10)
  expect(await read(pool())).toEqual([...others, value, 'seed'].toSorted())
}

describe.skipIf(!serverUrl)('a sandbox', () => {
  afterAll(() => expect(outside(url, 'select * from notes')).toEqual(['seed']))

  describe('with testContext', () => {
    const app = testContext(database)
    let attempts = 0

    test('is new for each retry', { retry: 2 }, async () => {
      await writesAlone('a')
      expect(++attempts).toBe(3)
    })
    test('is new for each repeat', { repeats: 2 }, () => writesAlone('a'))
    test.for([1, 2])('is new after a restart (%i)', async () => {
      await writesAlone('a')
      app.markDirty()
    })
    test.concurrent.for(['a', 'b', 'c', 'd', 'e'])(
      'is test %s’s own among concurrent ones',
      (own) => writesAlone(own),
    )

    test('works under fake timers', async ({ onTestFinished }) => {
      vi.useFakeTimers()
      onTestFinished(() => void vi.useRealTimers())
      await write(pool(), 'a')
      expect(await read(pool())).toEqual(['a', 'seed'])
    })

    test('keeps its connection for the next test', async () => {
      const pids = new Set()
      for (let round = 0; round < 3; round++) {
        const undo = await rebindHolder(database)
        pids.add((await pool().query('select pg_backend_pid() as pid')).rows[0].pid)
        await undo()
      }
      expect(pids.size).toBe(1)
    })

    test('does not turn a sequence back, and has one time', async () => {
      await pool().query('create sequence numbers')
      const tick = async () =>
        (await pool().query(`select nextval('numbers')::int as n, now()`)).rows[0]
      const first = await tick()
      await pool().query(`begin; select nextval('numbers'); select pg_sleep(0.01); rollback`)
      expect(await tick()).toEqual({ n: 3, now: first.now })
    })
  })

  describe('with contextFixture', () => {
    const it = test.extend<{ app: any }>({ app: contextFixture(database) })
    it.concurrent.for(['a', 'b', 'c'])('is test %s’s own', async (own, { app }) => {
      expect(app.get('pool')).toBe(pool())
      await writesAlone(own)
    })
  })

  describe('with rebindHolder', () => {
    beforeEach(() => rebindHolder(database))
    beforeEach(() => write(pool(), 'before'))
    afterEach(() => write(pool(), 'after').then(() => {}))
    test.for([1, 2])('holds what the hooks of test %i write', () => writesAlone('a', ['before']))
  })

  describe('of a parent', () => {
    const seen: string[][] = []
    const diary = moduleOf((bind) =>
      bind('diary')
        .toDynamicValue(() => ({}))
        .inSingletonScope()
        .onDeactivation(async () => void seen.push(await read(pool()))),
    )
    const children = ['one', 'two'].map((name) =>
      defineContext({
        parent: database,
        modules: [dynamic('who', () => name), diary],
        perTest: ['diary'],
        lazy: (id) => id === 'diary',
      }),
    )
    describe.for([0, 1, 0])('child %i', (index) => {
      const app = testContext(children[index])
      test('has its own rows', () => (app.get('diary'), writesAlone(app.get<string>('who'))))
    })
    test('is still there for a layer’s destroy hooks', () => {
      expect(seen).toEqual([
        ['one', 'seed'],
        ['seed', 'two'],
        ['one', 'seed'],
      ])
    })
  })

  describe('of a suite', () => {
    const app = testContext(database)
    beforeAll(() => write(pool(), 'outer').then(() => {}))
    afterAll(async () => expect(await read(pool())).toEqual(['outer', 'seed']))

    describe('within it', () => {
      beforeAll(() => write(pool(), 'inner').then(() => {}))
      test.concurrent.for([1, 2, 3])('takes turns among concurrent tests (%i)', () =>
        writesAlone('a', ['inner', 'outer']),
      )
    })
    test('has lost the rows of the inner suite', () => writesAlone('a', ['outer']))
    test('lasts through a test that fails in a transaction, and a restart', async () => {
      await expect(pool().query('begin; nonsense')).rejects.toThrow(/syntax/)
      app.markDirty()
    })
    test('still has its rows', () => writesAlone('a', ['outer']))
  })

  describe('of a suite that has only read', () => {
    testContext(database)
    beforeAll(() => read(pool()).then(() => {}))
    const met = []
    test.concurrent.for(['a', 'b'])('lets test %s run beside the other', async (own) => {
      await writesAlone(own)
      met.push(own)
      await vi.waitUntil(() => met.length === 2)
    })
  })

  describe('behind a listening server', () => {
    async function listen() {
      // oxlint-disable-next-line typescript/no-misused-promises -- a rejection is to fail the run
      const server = createServer(async (request, response) => {
        await write(pool(), request.url.slice(1))
        response.end(JSON.stringify(await read(pool())))
      })
      await once(server.listen(0, '127.0.0.1').unref(), 'listening')
      return `http://127.0.0.1:${(server.address() as any).port}`
    }
    const app = testContext(defineContext({ parent: database, modules: [dynamic('url', listen)] }))
    const posts = async (own: string) => {
      await write(pool(), `${own} directly`)
      expect(await (await fetch(`${app.get<string>('url')}/${own}`)).json()).toEqual([
        own,
        `${own} directly`,
        'seed',
      ])
    }
    test.for(['a', 'b'])('is that of test %s', posts)
    test.concurrent.for(['a', 'b', 'c', 'd'])('is that of concurrent test %s', posts)
  })

  describe('on two databases', () => {
    const second = newDatabase()
    if (second) outside(second, NOTES)
    testContext(database)
    afterAll(() => expect(outside(second, 'select * from notes')).toEqual([]))
    test.for([1, 2])('rolls both back (%i)', async () => {
      const other = new pg.Pool({ connectionString: second })
      await write(other, 'elsewhere')
      await writesAlone('a')
      expect(await read(other)).toEqual(['elsewhere'])
      await other.end()
    })
  })
})

test('postgresSandbox gives equal hooks for one pg, and refuses anything else', async () => {
  expect(postgresSandbox(await import('pg'))).toBe(postgresSandbox(pg))
  for (const wrong of [undefined, new pg.Pool(), pg.Pool, 'postgres://user:secret@localhost']) {
    expect(() => postgresSandbox(wrong as never)).toThrow(/import pg from 'pg'/)
    expect(() => postgresSandbox(wrong as never)).not.toThrow(/secret/)
  }
})
