import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { printTable, project, runVitest, testFiles } from './tools.js'

const [FILES, SHOPS, TESTS_PER_FILE] = [200, 8, 250]
const SEEDS = Number(process.env.SEEDS ?? 20)

const database = `import { appendFileSync } from 'node:fs'
import { defineContext } from 'context-harness'
export const log = (line) => appendFileSync('soak.log', line + '\\n')
export const hooks = [{ onContextStart: ({ name }) => log('start ' + name), onContextClose: ({ name }) => log('close ' + name) }]
export const database = defineContext({ name: 'database', hooks, keepWarm: true })`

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
import { describe, expect, test } from 'vitest'
import { broken, Mailer } from './shops'
export function check(definition, name, rate, dirties) {
  const app = testContext(definition)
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

function file(index) {
  const [shop, mocks] = [`shop${index % SHOPS}`, index % 7 === 0]
  return `import { vi } from 'vitest'
import { check } from './check'
import { ${shop} } from './shops'
${mocks ? `vi.mock('./rate', () => ({ rate: () => ${index} }))` : ''}
check(${shop}, '${shop}', ${mocks ? index : -1}, ${index % 5 === 0})`
}

/** Doubles, module mocks and faults in shuffled order, in each mode of the plugin in turn. */
export async function mixed() {
  const rows = []
  for (let seed = 1; seed <= SEEDS; seed++) {
    const reload = [undefined, 'as-needed', 'every-file'][seed % 3]
    const detectSharedState = seed % 4 === 0
    const root = project(
      'mixed',
      { plugin: { reload, recheck: false }, test: { maxWorkers: 2, setupFiles: ['./setup.ts'] } },
      {
        'database.ts': database,
        'shops.ts': shops,
        'check.ts': check,
        'rate.ts': 'export const rate = () => -1',
        'setup.ts': `import { setupContexts } from 'context-harness/vitest'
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
    const row = [
      seed,
      reload ?? 'off',
      count('start '),
      count('close '),
      count('start database'),
      seconds.toFixed(0),
    ]
    console.error(row.join(' '))
    rows.push(row)
    if (count('start ') !== count('close ') || output.includes('Tests changed')) {
      console.error(`Seed ${seed} left a context open, or shared state:\n${output.slice(-2000)}`)
      process.exitCode = 1
    }
  }
  printTable(['Seed', 'Reload', 'Starts', 'Closes', 'Starts of the database', 'Seconds'], rows)
  console.log(`\n${rows.length * FILES * TESTS_PER_FILE} tests passed.`)
}
