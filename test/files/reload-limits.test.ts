// @module-tag slow
// What `reload` measures, what it refuses, and what it says.
import { expect, test } from 'vitest'
import { config, count, fileOn, filesOf, packageOf, passing, Project } from '../support/project'

const reloading = (reload: string, test = '', more = '') => ({
  'vitest.config.js': config({ plugin: `{ reload: '${reload}', ${more} }`, test, inOrder: true }),
  'contexts.ts': `export const a = defineContext(logged('a'))`,
})

test.for(['v8', 'istanbul'])('coverage is as without the plugin (%s)', async (provider) => {
  const test = `coverage: { enabled: true, provider: '${provider}', include: ['src/**'], reporter: ['json'] }`
  const sources = {
    'src/rate.ts': `//\nexport const rate = (n) => (n > 1 ? 21 : n > 0 ? 9 : 0)\nexport const never = () => 1`,
    'src/bill.ts': `//\nimport { rate } from './rate'\nexport function bill(n) {\n  if (rate(n) === 'mock') return 'mocked'\n  if (n === 3) return 'last'\n  return n\n}`,
    'src/pool.ts': `//\nlet memo\nexport function cached() {\n  if (memo) return memo\n  return (memo = {})\n}\nexport function open(n) {\n  if (n > 1) cached()\n  if (n === 0) return 'first'\n  if (n === 3) return 'last'\n  if (n === 9) return 'never'\n}`,
    'contexts.ts': `export { open } from './src/pool'\nexport const a = defineContext(logged('a'))`,
    ...filesOf(4, (index) =>
      fileOn('a', `bill(${index}); open(${index})`).concat(
        `\nimport { bill } from './src/bill'; import { open } from './contexts'`,
        index === 2 ? `\nvi.mock('./src/rate', () => ({ rate: () => 'mock' }))` : '',
      ),
    ),
  }
  const covered = async (text: string) => {
    const project = new Project({ ...sources, 'vitest.config.js': text })
    await project.pass()
    const files = Object.values<any>(JSON.parse(project.read('coverage/coverage-final.json')))
    const ran = (counts) => Object.values<any>(counts).flat().map(Boolean)
    return files.map(({ path, s, b, f }) => [path.split('/').pop(), ran(s), ran(b), ran(f)])
  }
  const [plain, shared] = await Promise.all([
    covered(config({ test: `isolate: true, ${test}` })),
    covered(reloading('as-needed', test)['vitest.config.js']),
  ])
  expect(new Set(plain.flatMap((file) => file.slice(1).flat()))).toEqual(new Set([true, false]))
  expect(shared).toEqual(plain)
})

test('a definition that test files make shares its context if its parts are kept, and otherwise closes with its file', async () => {
  const uses = (text: string) =>
    `import { a, extra } from './contexts'\ntestContext(${text})\ntest('x', () => {})`
  const texts = [
    ...Array(2).fill(`a.with({ profiles: ['test'], modules: [extra] })`),
    ...Array(2).fill(`defineContext(logged('b'))`),
  ]
  const { log } = await passing({
    ...reloading('as-needed'),
    'contexts.ts': `export const a = define('a')\nexport const extra = constant('extra', 1)`,
    ...filesOf(4, (index) => uses(texts[index])),
  })
  expect([count(log, 'start a'), count(log, 'start b')]).toEqual([1, 2])
})

test('without Vite’s module runner, it says so once and isolates', async () => {
  const { output } = await passing({
    ...reloading('every-file', 'experimental: { viteModuleRunner: false, nodeLoader: false }'),
    'a.test.js': `import { test } from 'vitest'\ntest('x', () => {})`,
    'b.test.js': `import { test } from 'vitest'\ntest('x', () => {})`,
  })
  expect(count(output, "every file is isolated, because only Vite's module runner")).toBe(1)
  expect(output).toContain('2 files ran on 2 workers')
})

test('a worker whose heap grows too far is replaced', async () => {
  const project = new Project({
    ...reloading(
      'every-file',
      `execArgv: ['--max-old-space-size=400']`,
      `report: { json: 'report.json' }`,
    ),
    ...packageOf('hoard', {
      'index.js': 'const all = []\nexport const keep = (rows) => all.push(rows)',
    }),
    ...filesOf(
      14,
      () => `import { keep } from 'hoard'\ntest('x', () => void keep(new Array(5e6).fill(0.5)))`,
    ),
  })
  await project.pass()
  expect(project.read('report.json')).toMatch(/its worker's heap had grown to \d+ MiB/)
})

test("the summary says when `'every-file'` would have gained much, with the time that it measured", async () => {
  const { output } = await passing({
    ...reloading('as-needed'),
    'slow.ts': 'await sleep(1200)',
    ...filesOf(3, () => `import './slow'\ntest('x', () => {})`),
  })
  expect(output).toMatch(
    /Set `reload: 'every-file'` in the plugin. 3 files .* spent [\d.]+ s loading/,
  )
})

test('any other mode is refused', async () => {
  const { output } = await new Project(reloading('always')).fail()
  expect(output).toMatch(/"reload". Pass 'as-needed' or 'every-file'/)
})
