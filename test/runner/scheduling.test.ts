// What the plugin does with its workers, and with the configs and commands of Vitest 5.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import {
  config,
  count,
  failing,
  fileOn,
  filesOf,
  passing,
  Project,
  vitestMajor,
} from '../support/project'

const plugin = (options = '', test = '') => ({
  'vitest.config.js': config({ plugin: options, test }),
  'contexts.ts': `export const a = defineContext(logged('a'))\nexport const b = defineContext(logged('b'))`,
})

/** Each file waits until `together` of them have begun. */
const meeting = (together: number) => `log('began')
  const { readFileSync } = await import('node:fs')
  await vi.waitUntil(() => readFileSync(process.env.SAMPLE_LOG, 'utf8').split('began').length > ${together}, 25_000)`

test('four files that wait run at once on four workers', async () => {
  await passing(
    { ...plugin('', 'testTimeout: 30_000'), ...filesOf(4, () => fileOn('a', meeting(4))) },
    '--maxWorkers=4',
  )
})

test('a worker that has finished its own context joins one whose first file is still waiting', async () => {
  const files = { ...filesOf(2, () => fileOn('a', meeting(2))), 'quick.test.ts': fileOn('b') }
  await passing({ ...plugin('', 'testTimeout: 30_000'), ...files }, '--maxWorkers=2')
})

test(
  'a worker whose start would cost more than it saves is left out of the next run',
  { tags: 'slow' },
  async () => {
    const project = new Project({
      'vitest.config.js': `import os from 'node:os'; import { syncBuiltinESMExports } from 'node:module'
      os.availableParallelism = () => 2
      syncBuiltinESMExports()
      ${config({ plugin: '', test: 'maxWorkers: 2' })}`,
      // The first run's wait keeps the next within its time, however busy this machine is.
      'contexts.ts': `export const a = defineContext({ hooks: [{ async onContextStart() {
      while (process.cpuUsage().user + process.cpuUsage().system < 3e6);
      await sleep(Number(process.env.WAIT ?? 0))
    } }] })`,
      ...filesOf(4, () => fileOn('a')),
    })
    const { output } = await project.vitest(['run'], { env: { WAIT: '3000' } })
    expect(output).toContain('4 files ran on 2 workers')
    expect((await project.pass()).output).toContain('4 files ran on 1 worker')
  },
)

test('each project gets a worker before any gets a second', async () => {
  const projects = ['one', 'two'].map((name) => ({ extends: true, test: { name } }))
  const file = `test('x', async ({ task }) => { log(task.file.projectName); ${meeting(2)} })`
  const { log } = await passing({
    ...plugin(
      `{ reload: 'every-file' }`,
      `maxWorkers: 2, testTimeout: 30_000, projects: ${JSON.stringify(projects)}`,
    ),
    ...filesOf(3, () => file),
  })
  expect(
    log
      .filter((line) => line !== 'began')
      .slice(0, 2)
      .toSorted(),
  ).toEqual(['one', 'two'])
})

describe('connections that files leave open', () => {
  async function peakWith(files: (port: number) => Record<string, string>) {
    let [open, peak] = [0, 0]
    const server = createServer((socket) => {
      peak = Math.max(peak, ++open)
      socket
        .on('error', () => {})
        .on('close', () => open--)
        .resume()
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    const { log } = await passing({ ...plugin(), ...files((server.address() as any).port) })
    return { peak, starts: count(log, 'start a') }
  }
  const opening = (port: number, keep: string) => `const { connect } = await import('node:net')
    for (const _ of [1, 2, 3]) await new Promise((done) => ${keep}(connect(${port}, '127.0.0.1', done)))`

  test('do not pile up', async () => {
    const { peak } = await peakWith((port) => filesOf(6, () => fileOn('a', opening(port, 'void'))))
    expect(peak).toBeLessThanOrEqual(9)
  })

  test('cost no worker if a shared bean holds them, as a pool does', async () => {
    const { starts } = await peakWith((port) => ({
      'contexts.ts': `export const a = define('a', { modules: [dynamic('pool', () => [])] })`,
      ...filesOf(3, () => fileOn('a', opening(port, `app.get('pool').push`))),
    }))
    expect(starts).toBe(1)
  })
})

test('a file that is loading has no test’s name', async () => {
  const file = `${fileOn('a')}\nlog('name ' + expect.getState().currentTestName)`
  const { log } = await passing({ ...plugin(), ...filesOf(2, () => file) })
  expect(count(log, 'name undefined')).toBe(2)
})

test.for([
  ['with', plugin()],
  ['without', {}],
] as const)('a failed close fails a run of one file, %s the plugin', async ([, more]) => {
  const { output } = await failing({
    ...more,
    'contexts.ts': `export const a = define('a', { hooks: [{ onContextClose() { throw new Error('stuck') } }] })`,
    'a.test.ts': fileOn('a'),
  })
  expect(output).toContain('stuck')
})

test(
  'a changed bean that fails to close fails the run, and the next file gets a new context',
  { tags: 'slow' },
  async () => {
    const { output, log } = await failing({
      ...plugin(),
      'contexts.ts': `const cart = () => ({ lines: [], onContextClose() { if (this.lines.length) throw new Error('not empty') } })
      export const a = define('a', { modules: [dynamic('cart', cart)] })`,
      ...filesOf(2, () => fileOn('a', `log('lines ' + app.get('cart').lines.push(1))`)),
    })
    expect(output).toContain('cart.onContextClose failed: not empty')
    expect(log).toEqual(['start a', 'lines 1', 'close a', 'start a', 'lines 1', 'close a'])
  },
)

describe('`vitest list`', () => {
  const project = new Project({
    ...plugin(`{ reload: 'every-file' }`),
    'a.test.ts': `//
      import { testContext } from 'context-harness/vitest'; import { describe, test } from 'vitest'; import { a, b } from './contexts'
      const app = testContext(a)
      test('one', () => {})
      describe('inner', () => { testContext(b); test('two', () => {}) })`,
  })

  test.for(vitestMajor < 5 ? [[]] : [[], ['--no-static-parse']])(
    'shows only tests, and no notice (%s)',
    async (args) => {
      const { output } = await project.vitest(['list', ...args])
      expect(output.trim().split('\n')).toEqual(['a.test.ts > one', 'a.test.ts > inner > two'])
    },
  )
})

describe.runIf(vitestMajor >= 5)('a config that lists projects', () => {
  const listing = (projects: string, options?: string) =>
    config({ plugin: options, inOrder: false }).replace(
      /test: .*/,
      `test: { maxWorkers: 1, ${projects} },`,
    )
  const member = (folder: string, name: string, files = 2) => ({
    [`${folder}/vitest.config.js`]: `export default { test: { name: '${name}' } }`,
    [`${folder}/contexts.ts`]: `export const a = defineContext(logged('${name} a'))\nexport const b = defineContext(logged('${name} b'))`,
    ...Object.fromEntries(
      Array.from({ length: files }, (_, index) => [
        `${folder}/${index}.test.ts`,
        fileOn(files > 2 ? 'ab'[index % 2] : 'a'),
      ]),
    ),
  })

  test('serves them and no others, if it is nested in another', async () => {
    const { log } = await passing({
      'vitest.config.js': listing(`projects: ['shop/vitest.config.js', 'other']`),
      'shop/vitest.config.js': listing(`name: 'shop', projects: ['unit']`, ''),
      ...member('shop/unit', 'unit'),
      ...member('other', 'other'),
    })
    expect([count(log, 'start unit'), count(log, 'start other')]).toEqual([1, 2])
  })

  test('has its shards cut by context', async () => {
    const project = new Project({
      'vitest.config.js': listing(`projects: ['shop']`, ''),
      ...member('shop', 'shop', 12),
    })
    for (const shard of ['1/2', '2/2'])
      expect(count((await project.pass(`--shard=${shard}`)).log, 'start ')).toBe(1)
  })
})
