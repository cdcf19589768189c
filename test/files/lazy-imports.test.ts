// @module-tag slow
// Code that runs while an `import()` loads: the test, as with a lazy component, or another module.
import { expect, test } from 'vitest'
import { config, fileOn, filesOf, passing } from '../support/project'

/** Vite holds back these modules until the test has made its changes. */
const GATE = `{ name: 'gate', async transform(_, id) {
  while (/gated\\d.js$/.test(id) && !existsSync('open')) await new Promise((done) => setTimeout(done, 5))
} }`
const SEES = `log([globalThis.mine, process.env.MINE, globalThis.page0, document.body.innerHTML].join())`

/** A module stays for the next file, and has its changes done again for that, only if a context needs it. */
const defines = (n: number) =>
  `import { defineContext } from 'context-harness'; export default defineContext({ properties: { n: ${n} } })`

/** The first file makes a change while it imports some pages. The second imports only the first page. */
async function run(pages: number[], change: string) {
  const first = `const { writeFileSync } = await import('node:fs')
    const loading = Promise.all([${pages.map((page) => `import('./page${page}.js')`).join()}])
    await vi.waitUntil(() => ${pages.map((page) => `globalThis.page${page}`).join(' && ')}, 30_000)
    ${change}
    writeFileSync('open', '')
    const [page] = await loading
    ${SEES}
    // With these changes, the file would get a context of its own.
    delete globalThis.mine; delete process.env.MINE; document.body.innerHTML = ''
    await rebindHolder(page.default)`
  const second = `await rebindHolder((await import('./page0.js')).default)\n${SEES}`
  const text = config({ plugin: '', test: `environment: 'jsdom'`, inOrder: true })
  const modules = pages.flatMap((page) => [
    [`early${page}.js`, `globalThis.page${page} = 'loaded'`],
    [`gated${page}.js`, page ? 'export {}' : `import { log } from './kit'; log('evaluated')`],
    [`page${page}.js`, `import './early${page}.js'; import './gated${page}.js'; ${defines(page)}`],
  ])
  const { log, output } = await passing({
    'vitest.config.js': `import { existsSync } from 'node:fs'
      ${text.replace('plugins: [', `plugins: [${GATE}, `)}`,
    'contexts.ts': `export const a = defineContext({})`,
    ...Object.fromEntries(modules),
    ...filesOf(2, (index) => fileOn('a', index ? second : first)),
  })
  expect(output).toContain('2 files ran on 1 worker')
  return log
}

const RENDERS = `document.body.innerHTML = '<p>Loading</p>'`

test('what the test does meanwhile is not repeated with the module', async () => {
  const log = await run([0], `globalThis.mine = process.env.MINE = 'mine'; ${RENDERS}`)
  expect(log).toEqual(['evaluated', 'mine,mine,loaded,<p>Loading</p>', ',,loaded,'])
})

test('nor is what it renders while two modules load', async () => {
  const log = await run([0, 1], RENDERS)
  expect(log.filter((line) => line !== 'evaluated')).toEqual([
    ',,loaded,<p>Loading</p>',
    ',,loaded,',
  ])
})

const NUMBERS = [0, 1, 2, 3, 4, 5]
const ALL = `await Promise.all([${NUMBERS.map((n) => `import('./m${n}.js')`).join()}])`
test.for([
  { where: 'a test', top: '', body: ALL, imports: '' },
  { where: 'a test, behind an import', top: '', body: ALL, imports: `import './common.js'` },
  { where: 'a test file', top: ALL, body: '', imports: '' },
  { where: 'a module', top: `import './all.js'`, body: '', imports: `import './common.js'` },
])('modules that load side by side in $where each keep their own changes', async (given) => {
  const sees = `log([${NUMBERS.map((n) => `globalThis.g${n}`).join()}].join(''))`
  const modules = NUMBERS.map((n) => [
    `m${n}.js`,
    `${given.imports}\nglobalThis.g${n} = ${n}\n${defines(n)}`,
  ])
  const { log, output } = await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'contexts.ts': `export const a = defineContext({})`,
    'common.js': 'export {}',
    'all.js': ALL,
    ...Object.fromEntries(modules),
    ...filesOf(7, (index) =>
      index === 0
        ? `${given.top}\n${fileOn('a', `${given.body}\n${sees}\nfor (const each of ${ALL}) await rebindHolder(each.default)`)}`
        : `import own from './m${index - 1}.js'\ntestContext(own)\ntest('sees', () => ${sees})`,
    ),
  })
  expect(output).toContain('7 files ran on 1 worker')
  expect(log).toEqual([NUMBERS.join(''), ...NUMBERS.map(String)])
})
