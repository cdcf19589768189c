import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { printTable, project, runVitest, testFiles } from './tools.js'

const [FILES, CONTEXTS, TESTS_PER_FILE] = [400, 40, 6]
const SEEDS = Number(process.env.SEEDS ?? 20)

/** Each context holds 1 MiB, so that one which stays in memory shows in the heap. */
const contexts = `import { appendFileSync } from 'node:fs'
import { ContextHolder, defineContext } from 'context-harness'
import { ContainerModule } from 'inversify'
export const log = (line) => appendFileSync('soak.log', process.pid + ' ' + line + '\\n')
const beans = new ContainerModule(({ bind }) => {
  bind('ballast').toDynamicValue(() => new Array(2 ** 17).fill(0.5)).inSingletonScope()
  bind('name').toDynamicValue(() => ContextHolder.current().name).inSingletonScope()
  bind('holder').toResolvedValue((name) => ({ name }), ['name']).inSingletonScope()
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
    expect(ContextHolder.get('holder').name).toBe(expected)
  })
}`

const setup = `import { setupContexts } from 'context-harness/vitest'
import { log } from './contexts'
setupContexts({ maxContexts: 4 })
globalThis.files = (globalThis.files ?? 0) + 1
if (globalThis.files % 25 === 0) {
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

/** Odd seeds run on Vitest's own queue, which evicts most, and even seeds on the plugin's. */
export async function soak() {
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
    project('soak-plugin', { plugin: true, test }, files),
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
