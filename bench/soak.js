import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { printTable, project, runVitest, testFiles } from './tools.js'

const [FILES, CONTEXTS, TESTS_PER_FILE] = [400, 40, 6]
const SEEDS = Number(process.env.SEEDS ?? 20)

/** Each context holds 1 MiB, so that one which stays in memory shows in the heap. Text is quick to compare. */
const contexts = `import { randomBytes } from 'node:crypto'
import { appendFileSync } from 'node:fs'
import { ContextHolder, defineContext } from 'context-harness'
import { ContainerModule } from 'inversify'
export const log = (line) => appendFileSync('soak.log', process.pid + ' ' + line + '\\n')
const beans = new ContainerModule(({ bind }) => {
  bind('ballast').toDynamicValue(() => [1, 2].map(() => randomBytes(2 ** 18).toString('hex'))).inSingletonScope()
  bind('name').toDynamicValue(() => ContextHolder.current().name).inSingletonScope()
  bind('dependant').toResolvedValue((name) => ({ name }), ['name']).inSingletonScope()
})
const hooks = [{ onContextStart: () => log('start'), onContextClose: () => log('close') }]
${Array.from({ length: CONTEXTS }, (_, index) => `export const c${index} = defineContext({ name: 'c${index}', modules: [beans], hooks, profiles: ['${index}'] })`).join('\n')}`

const check = `import { ContextHolder } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { expect, test } from 'vitest'
export function check(definition, name) {
  const app = testContext(definition)
  test.concurrent.for([0, 1, 2])('%i', async (n, { task }) => {
    const expected = n === 0 ? name : await app.override('name', task.id)
    await new Promise((resolve) => setTimeout(resolve, n))
    expect(definition).toBeActiveContext()
    expect(ContextHolder.get('dependant').name).toBe(expected)
  })
}`

/** It counts a worker's files on disk, since the plugin puts globals back. */
const setup = `import { readFileSync } from 'node:fs'
import { setupContexts } from 'context-harness/vitest'
import { log } from './contexts'
setupContexts({ maxContexts: 4 })
log('file')
if (readFileSync('soak.log', 'utf8').split('\\n').filter((line) => line === process.pid + ' file').length % 25 === 0) {
  gc()
  log('heap ' + process.memoryUsage().heapUsed / 2 ** 20)
}`

function file(index) {
  const suite = (n) => `describe.concurrent('c${n}', () => check(c${n}, 'c${n}'))`
  const [first, second] = [
    index % CONTEXTS,
    (index * 7 + 1 + Math.floor(index / CONTEXTS) * 2) % CONTEXTS,
  ]
  return `import { describe } from 'vitest'\nimport { check } from './check'\nimport { ${[...new Set([first, second])].map((n) => `c${n}`).join()} } from './contexts'\n${suite(first)}\n${suite(second)}`
}

/** Each test passes 256 KiB through a double of a bean that has 50 methods. */
const doubles = `import { writeFileSync } from 'node:fs'
import { defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { ContainerModule } from 'inversify'
import { afterAll, beforeAll, expect, test } from 'vitest'
class Mailer {}
for (let index = 0; index < 50; index++) Mailer.prototype['send' + (index || '')] = () => {}
const beans = new ContainerModule(({ bind }) => {
  bind(Mailer).toSelf().inSingletonScope()
  bind('signup').toResolvedValue((mailer, broker) => ({ mailer, broker }), [Mailer, 'broker']).inSingletonScope()
})
const app = testContext(defineContext({ modules: [beans], mocks: ['broker'] }))
// What a WeakRef points to stays until the event loop turns, which it never does between these tests.
const heap = () => new Promise(setImmediate).then(() => (gc(), process.memoryUsage().heapUsed / 2 ** 20))
let before
beforeAll(async () => void (before = await heap()))
afterAll(async () => writeFileSync('growth.txt', String((await heap()) - before)))
for (let index = 0; index < 1000; index++) {
  test('double ' + index, async () => {
    const double = await app[['mock', 'spy', 'stub'][index % 3]](Mailer)
    const { mailer, broker } = app.get('signup')
    const text = new Array(2 ** 15).fill(0.5)
    mailer.send(text)
    broker.publish(text)
    expect([double.send.mock.calls.length, broker.publish.mock.calls.length]).toEqual([1, 1])
  })
}`

async function soakDoubles() {
  const test = { maxWorkers: 1, execArgv: ['--expose-gc'] }
  const root = project(
    'soak-doubles',
    { plugin: { recheck: false }, test },
    { 'doubles.test.ts': doubles },
  )
  await runVitest(root, 1000)
  const growth = Number(readFileSync(join(root, 'growth.txt'), 'utf8'))
  console.log(`1,000 tests with doubles grew the heap by ${growth.toFixed(1)} MiB.`)
  // About 9 MiB are the mock functions, which Vitest keeps.
  if (!(growth < 20)) {
    console.error('That is more than the 20 MiB that is allowed.')
    process.exitCode = 1
  }
}

/** Odd seeds run on Vitest's own queue, which evicts most, and even seeds on the plugin's. */
export async function soak() {
  await soakDoubles()
  const files = {
    'contexts.ts': contexts,
    'check.ts': check,
    'setup.ts': setup,
    ...testFiles(FILES, file),
  }
  const test = {
    maxWorkers: 2,
    isolate: false,
    setupFiles: ['./setup.ts'],
    execArgv: ['--expose-gc'],
  }
  const roots = [
    project('soak-plugin', { plugin: { recheck: false }, test }, files),
    project('soak', { test }, files),
  ]
  const rows = []
  for (let seed = 1; seed <= SEEDS; seed++) {
    const root = roots[seed % 2]
    rmSync(join(root, 'soak.log'), { force: true })
    await runVitest(
      root,
      FILES * TESTS_PER_FILE,
      '--sequence.shuffle.files',
      '--sequence.shuffle.tests',
      `--sequence.seed=${seed}`,
    )
    const lines = readFileSync(join(root, 'soak.log'), 'utf8')
      .trim()
      .split('\n')
      .map((line) => line.split(' '))
    const [starts, closes] = ['start', 'close'].map(
      (kind) => lines.filter(([, what]) => what === kind).length,
    )
    const heaps = lines
      .filter(([pid, what]) => pid === lines[0][0] && what === 'heap')
      .map(([, , size]) => Number(size))
    const growth = heaps.at(-1) - heaps[0]
    rows.push([
      seed,
      FILES * TESTS_PER_FILE,
      starts,
      closes,
      heaps[0].toFixed(1),
      heaps.at(-1).toFixed(1),
    ])
    // Vitest keeps each file's module, so a little growth is its own. Kept contexts would add hundreds.
    if (starts !== closes || !(growth < 15)) {
      console.error(
        `Seed ${seed} failed: ${starts} starts, ${closes} closes, and the heap grew by ${growth} MiB.`,
      )
      process.exitCode = 1
    }
  }
  printTable(['Seed', 'Tests', 'Starts', 'Closes', 'Heap after 25 files, MiB', 'At the end'], rows)
  console.log(`\n${rows.length * FILES * TESTS_PER_FILE} tests ran, each on the right context.`)
}
