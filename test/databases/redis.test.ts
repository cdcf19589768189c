// @module-tag slow
import { existsSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test } from 'vitest'
import { freePort, startRedis } from '../../scripts/servers.js'
import { notesIn, projectOn, REDIS, SETUP, suiteFiles, suitesOf } from '../support/databases'
import { count } from '../support/project'
import { using } from '../support/stores/redis'

/** Where Debian's redis-redisearch puts the module. */
const SEARCH = '/usr/lib/redis/modules/redisearch.so'

const key = fc.constantFrom('a', 'b', 'c', '', 'ü \n')
const small = fc.integer({ min: 1, max: 4 })
const many = (length: number) => Array.from({ length }, (_, index) => `member ${index}`)
const on = (name: string, ...rest: unknown[]) =>
  fc.tuple(
    fc.constant(name),
    key,
    ...rest.map((each) => (each instanceof fc.Arbitrary ? each : fc.constant(each))),
  )

const command = fc.oneof(
  on('set', small),
  on('set', 'short-lived', 'ex', 5000),
  on('incr'),
  on('setbit', small, 1),
  on('pfadd', small),
  on('rpush', small),
  on('lpop'),
  on('hset', small, small),
  on('hset', ...many(400)),
  on('sadd', small),
  on('sadd', ...many(200)),
  on('zadd', small, small),
  on('geoadd', 13.3, 38.1, small),
  on('expire', 9000),
  on('persist'),
  on('del'),
  on('rename', key),
  fc.constantFrom(
    ['xadd', 'stream', '*', 'field', 'value'],
    ['xgroup', 'create', 'stream', 'group', '0', 'mkstream'],
    ['xreadgroup', 'group', 'group', 'reader', 'streams', 'stream', '>'],
    ['xgroup', 'setid', 'stream', 'group', '0'],
    ['flushdb'],
  ),
)

async function ownServer(...args: unknown[]) {
  const server = await startRedis(...args)
  onTestFinished(() => server.stop())
  return { ...REDIS, server: server.url }
}

describe.skipIf(!REDIS.server)('isolateDatabase on Redis', () => {
  test('after random commands in nested suites, each rewind gives exactly its checkpoint', async () => {
    const suites = fc.sample(suitesOf(command, 10), { seed: 1, numRuns: 30 })
    await (await projectOn(REDIS, suiteFiles('redis-dump.ts', suites))).pass()
  })

  test('a key that has expired in one test has its whole time again in the next', async () => {
    const project = await projectOn(REDIS, {
      'a.test.ts': `beforeAll(() => pool.set('brief', 1, 'px', 1500))
        test('outlives it', () => vi.waitUntil(async () => !(await pool.exists('brief')), 4000))
        test('has it', async () => expect(await pool.pttl('brief')).toBeGreaterThan(0))`,
    })
    await project.pass()
  })

  test('large values and ageing keys in the original are no writes of a file, so a context stays warm', async () => {
    const file = `import { shop } from './contexts'\ntestContext(shop)\ntest('writes', () => write('test').then(() => sleep(300)))`
    const project = await projectOn(REDIS, {
      'contexts.ts': `export const shop = seeding('shop')`,
      'a.test.ts': file,
      'b.test.ts': file,
    })
    await using(project.url, (redis) =>
      redis.multi().sadd('large', many(2000)).set('ageing', 1, 'ex', 100).exec(),
    )
    expect((await project.pass()).log).toEqual(['start shop', 'close shop'])
  })

  test('a database with someone’s keys is never taken, and too few databases are named', async () => {
    const project = await projectOn(await ownServer('--databases', 5), {
      'a.test.ts': `test('runs', () => log(copy))`,
    })
    const put = (number: number) =>
      using(project.url.replace(/\d+$/, String(number)), (redis) => redis.set('theirs', 1))
    await put(4)
    expect((await project.pass()).log).toEqual(['2'])
    await put(3)
    expect((await project.fail()).output).toMatch(/has too few free databases[^]*--databases 64/)
    const keyspace = await using(project.url, (redis) => redis.info('keyspace'))
    expect(keyspace.match(/db\d+:keys=\d+/g)).toEqual(
      [0, 1, 3, 4].map((number) => `db${number}:keys=1`),
    )
  })

  test('a number that an earlier run has left is emptied only if it is as that run left it, and may become an original', async () => {
    const project = await projectOn(
      await ownServer('--databases', 8),
      { 'a.test.ts': `test('writes', () => (log(copy), write('test')))` },
      { plugin: false },
    )
    const at = (number: string) => project.url.replace(/\d+$/, number)
    const [first] = (await project.pass()).log
    await using(at(first), (redis) => redis.set('theirs', 1))
    const {
      log: [second],
      output,
    } = await project.pass()
    expect(output).toContain(`redis-cli -n ${first} flushdb`)
    expect(await using(at(first), (redis) => redis.keys('*'))).toEqual(['theirs'])
    project.write({ 'setup.ts': SETUP.replace(/\(process.*/, `('${at(second)}')`) })
    expect((await project.pass()).log).not.toEqual([second])
    expect(await using(at(second), (redis) => redis.keys('*'))).toEqual([])
  })

  test('the server refuses FLUSHALL, and the URL’s key prefix is the application’s alone', async () => {
    const project = await projectOn(await ownServer(), {
      'setup.ts': SETUP.replace(/\)$/, ` + '?keyPrefix=app:')`),
      'a.test.ts': `beforeAll(() => write('suite'))
        test.for([1, 2])('has its rows %i', async () => expect(await read()).toEqual(['suite']))
        test('cleans up', () => pool.flushall())`,
    })
    const { output } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 2 passed/)
    expect(output).toContain('write `flushdb` in place of `flushall`')
    expect(await notesIn(REDIS, project.url)).toEqual(['seed'])
  })

  test('a test that hears another worker’s message fails, and one that hears its own does not', async () => {
    const project = await projectOn(
      await ownServer(),
      {
        'a.test.ts': `const hear = async (channel, publish) => {
            const subscriber = pool.duplicate(), heard = new Promise((done) => subscriber.on('message', done))
            await subscriber.subscribe(channel)
            await publish()
            await heard
            subscriber.disconnect()
          }
          test('hears its own', () => hear('öwn', () => pool.publish('öwn', 1)), 60_000)
          test('hears the other', () => hear('nëws', () => {}), 60_000)`,
        'b.test.ts': `test('publishes', () => vi.waitUntil(() => pool.publish('nëws', 1), 60_000), 60_000)`,
      },
      { test: 'maxWorkers: 2', inOrder: false },
    )
    const { output } = await project.fail()
    expect(output).toMatch(/Tests +1 failed \| 2 passed/)
    expect(output).toMatch(
      /test "hears the other" .* channel "nëws" that came from another worker.*\n.*names of your channels/,
    )
  })

  test('a URL with no number means database 0', async () => {
    const store = await ownServer()
    await using(store.server, (redis) => redis.rpush('notes', 'seed'))
    const create = async () => store.server.replace(/\/0$/, '')
    const project = await projectOn(
      { ...store, create },
      {
        'a.test.ts': `test.for([1, 2])('writes %i', () => write('test').then(() => sees('test')))`,
      },
    )
    await project.pass()
  })

  test.skipIf(!existsSync(SEARCH) && !process.env.CI)(
    'a server with a search index is refused',
    async () => {
      const project = await projectOn(await ownServer('--loadmodule', SEARCH), {
        'a.test.ts': `test('runs', () => {})`,
      })
      await using(project.url.replace(/\d+$/, '0'), (redis) =>
        redis.call('ft.create', 'words', 'schema', 'text', 'text'),
      )
      expect((await project.fail()).output).toContain('has search indexes')
    },
  )

  test('a cluster is refused', async () => {
    const { server } = await ownServer(
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      await freePort(),
    )
    const project = await projectOn(
      { ...REDIS, create: async () => server },
      { 'a.test.ts': `test('runs', () => {})` },
    )
    expect((await project.fail()).output).toMatch(/is a node of a Redis cluster.*single server/)
  })

  test('a large seed gets one notice, and a test may end every connection', async () => {
    const project = await projectOn(await ownServer(), {
      'a.test.ts': `beforeAll(() => pool.mset(Array.from({ length: 5000 }, (_, index) => index)))
        test('ends them', async () => { await write('test'); await pool.client('kill', 'type', 'normal') })
        test.for([1, 2])('goes on %i', () => sees())`,
    })
    const { output } = await project.pass()
    expect(count(output, 'a Redis database has more than 2000 keys')).toBe(1)
  })
})
