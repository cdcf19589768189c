import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { startPostgres, startRedis } from '../scripts/servers.js'
import { printTable, project, runVitest, testFiles } from './tools.js'

const [FILES, SHOPS, TESTS_PER_FILE] = [200, 8, 250]
const SEEDS = Number(process.env.SEEDS ?? 20)

const database = `import { appendFileSync } from 'node:fs'
import { defineContext } from 'context-harness'
export const log = (line) => appendFileSync('soak.log', line + '\\n')
export const hooks = [{ onContextStart: ({ name }) => log('start ' + name), onContextClose: ({ name }) => log('close ' + name) }]
export const database = defineContext({ name: 'database', hooks })`

const shops = `import { ContextHolder, defineContext } from 'context-harness'
import { ContainerModule } from 'inversify'
import { database, hooks } from './database'
import { rate } from './rate'
export class Mailer { send(text) { return 'sent ' + text } }
const beans = new ContainerModule(({ bind }) => {
  const singleton = (id, make, needs = []) => bind(id).toResolvedValue(make, needs).inSingletonScope()
  singleton('name', () => ContextHolder.current().name)
  singleton(Mailer, () => new Mailer())
  singleton('cart', () => [])
  singleton('counter', () => ({ count: 0 }))
  singleton('orders', (name, mailer) => {
    if (name === 'broken') throw new Error('A build failed on purpose')
    return { name, rate, place: (text) => mailer.send(text) }
  }, ['name', Mailer])
})
export const broken = defineContext({ name: 'broken', modules: [beans] })
${Array.from({ length: SHOPS }, (_, n) => `export const shop${n} = defineContext({ name: 'shop${n}', parent: database, modules: [beans], hooks, perTest: ['cart'], profiles: ['${n}'] })`).join('\n')}`

const check = `import { ContextHolder } from 'context-harness'
import { cachedContext, testContext } from 'context-harness/vitest'
import { afterAll, describe, expect, test } from 'vitest'
import { broken, Mailer } from './shops'
import { writeOnce } from './stores'
export function check(definition, name, rate, dirties) {
  const app = testContext(definition)
  // The next file must get a new bean.
  afterAll(() => void app.get('counter').count++)
  const orders = () => ContextHolder.get('orders')
  const pause = () => new Promise((resolve) => setImmediate(resolve))
  const kinds = [
    async () => expect([orders().name, orders().place('x')]).toEqual([name, 'sent x']),
    async (id) => { await app.override('name', id); await pause(); expect(orders().name).toBe(id) },
    ...['mock', 'stub', 'spy'].map((kind) => async (id) => {
      const mailer = await app[kind](Mailer)
      await pause()
      expect(orders().place(id)).toBe(kind === 'spy' ? 'sent ' + id : undefined)
      expect(mailer.send.mock.calls).toEqual([[id]])
    }),
    async () => { await app.renew('counter'); await pause(); expect(++app.get('counter').count).toBe(1) },
    async (id) => { app.get('cart').push(id); await pause(); expect(app.get('cart')).toEqual([id]) },
    writeOnce,
    () => expect(app.override('name', 'broken')).rejects.toThrow('could not rebuild'),
  ]
  const declare = (from, to) => {
    for (let n = from; n < to; n++) test('test ' + n, async ({ task }) => {
      expect(definition).toBeActiveContext()
      expect([orders().rate(), app.get('counter').count, app.get('cart')]).toEqual([rate, 0, []])
      await kinds[n % kinds.length](task.id)
    })
  }
  describe.concurrent('together', () => declare(4, ${TESTS_PER_FILE / 2}))
  declare(${TESTS_PER_FILE / 2}, ${TESTS_PER_FILE})
  // Each of these two fails once, and leaves its double behind.
  for (const fault of [() => Promise.reject(new Error('On purpose')), () => new Promise(() => {})]) {
    let tries = 0
    test('a fault', { retry: 3, timeout: 100 }, async () => {
      expect(orders().place('x')).toBe('sent x')
      if (tries++ === 0) await app.mock(Mailer).then(fault)
    })
  }
  test('a broken start', () => expect(cachedContext(broken)).rejects.toThrow('could not start'))
  test('dirtying', () => { expect(orders().name).toBe(name); if (dirties) app.markDirty() })
}`

/** Each write finds only the seed, and gets the same id. */
const stores = `import { Redis } from 'ioredis'
import pg from 'pg'
import { expect } from 'vitest'
import { log } from './database'
export async function writeOnce(id) {
  const [postgres, redis] = [new pg.Client(process.env.DATABASE_URL), new Redis(process.env.REDIS_URL)]
  await postgres.connect()
  const { rows } = await postgres.query('insert into notes (text) values ($1) returning id, (select count(*)::int from notes)', [id])
  const found = [rows, await redis.incr('count')]
  // This has the copy replaced, and would fail if the column had stayed.
  if (id.endsWith('_0_3')) await postgres.query('alter table notes add extra int').then(() => log('altered'))
  await Promise.all([postgres.end(), redis.quit()])
  expect(found).toEqual([[{ id: 2, count: 1 }], 1])
}`

const isolating = ({
  postgres,
  redis,
}) => `import { isolateDatabase } from 'context-harness/databases'
process.env.DATABASE_URL = await isolateDatabase('${postgres}')
process.env.REDIS_URL = await isolateDatabase('${redis}')`

async function seeded(server) {
  const url = server.replace(/\/\w*$/, '/soak')
  const steps = {
    [server]: 'create database soak',
    [url]: `create table notes (id serial, text text); insert into notes (text) values ('seed')`,
  }
  for (const [address, text] of Object.entries(steps)) {
    const client = new pg.Client(address)
    await client.connect()
    await client.query(text).finally(() => client.end())
  }
  return url
}

/** This setting of Node's outlives its file, so these files fail after one of their kind. */
const isSpoilt = (index) => index % 25 === 1
const SPOIL = `import dns from 'node:dns'
if (dns.getDefaultResultOrder() === 'ipv4first') throw new Error('On purpose')
dns.setDefaultResultOrder('ipv4first')`

function file(index) {
  const [shop, mocks] = [`shop${index % SHOPS}`, index % 7 === 0]
  return `import { vi } from 'vitest'
import { check } from './check'
import { ${shop} } from './shops'
${mocks ? `vi.mock('./rate', () => ({ rate: () => ${index} }))` : ''}
${isSpoilt(index) ? SPOIL : ''}
check(${shop}, '${shop}', ${mocks ? index : -1}, ${index % 5 === 0})`
}

/** Doubles, module mocks, changed beans, faults, rechecks and replaced databases in shuffled order, in each mode of the plugin in turn. */
export async function mixed() {
  const [postgres, redis] = await Promise.all([startPostgres(), startRedis()])
  try {
    await runSeeds({ postgres: await seeded(postgres.url), redis: redis.url })
  } finally {
    await Promise.all([postgres.stop(), redis.stop()])
  }
}

async function runSeeds(urls) {
  const rows = []
  for (let seed = 1; seed <= SEEDS; seed++) {
    const reload = [undefined, 'as-needed', 'every-file'][seed % 3]
    const detectSharedState = seed % 4 === 0
    const hasDatabases = seed % 4 === 1
    const root = project(
      'mixed',
      {
        plugin: { reload, report: { json: 'report.json' } },
        test: { maxWorkers: 2, setupFiles: ['./setup.ts'] },
      },
      {
        'database.ts': database,
        'shops.ts': shops,
        'check.ts': check,
        'stores.ts': hasDatabases ? stores : 'export const writeOnce = () => {}',
        'rate.ts': 'export const rate = () => -1',
        'setup.ts': `import { setupContexts } from 'context-harness/vitest'
${hasDatabases ? isolating(urls) : ''}
setupContexts({ maxContexts: 4, detectSharedState: ${detectSharedState} })`,
        ...testFiles(FILES, file),
      },
    )
    rmSync(join(root, 'soak.log'), { force: true })
    const shuffled = [
      '--sequence.shuffle.files',
      '--sequence.shuffle.tests',
      `--sequence.seed=${seed}`,
    ]
    const { output, seconds } = await runVitest(root, FILES * TESTS_PER_FILE, ...shuffled)
    const log = readFileSync(join(root, 'soak.log'), 'utf8')
    const count = (text) => log.split(text).length - 1
    const { rechecks } = JSON.parse(readFileSync(join(root, 'report.json'), 'utf8'))
    // Any other recheck has hidden a failure.
    const isHiding = rechecks.some(({ file }) => !isSpoilt(Number(/\d+/.exec(file)[0])))
    const row = [
      seed,
      reload ?? 'off',
      count('start '),
      count('close '),
      count('start database'),
      count('altered'),
      rechecks.length,
      seconds.toFixed(0),
    ]
    console.error(row.join(' '))
    rows.push(row)
    if (count('start ') !== count('close ') || output.includes('Tests changed') || isHiding) {
      console.error(
        `Seed ${seed} left a context open, shared state, or had a recheck by surprise:\n${output.slice(-2000)}`,
      )
      process.exitCode = 1
    }
  }
  printTable(
    [
      'Seed',
      'Reload',
      'Starts',
      'Closes',
      'Starts of the parent',
      'Replaced copies',
      'Rechecks',
      'Seconds',
    ],
    rows,
  )
  console.log(`\n${rows.length * FILES * TESTS_PER_FILE} tests passed.`)
}
