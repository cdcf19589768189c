// What `reload` measures, what it refuses, and what it says.
import { expect, test } from 'vitest'
import { config, count, fileOn, filesOf, packageOf, passing, Project } from '../support/project'

const reloading = (reload: string, test = '', more = '') => ({
  'vitest.config.js': config({ plugin: `{ reload: '${reload}', ${more} }`, test, inOrder: true }),
  'contexts.ts': `export const a = defineContext({ ...logged('a'), keepWarm: true })`,
})

const MOCKING = {
  'mail.ts': `//\nexport const send = () => 'real'`,
  ...filesOf(3, (index) =>
    fileOn('a', `expect((await import('./mail')).send()).toBe('${index}')`).concat(
      `\nvi.mock('./mail', () => ({ send: () => '${index}' }))`,
    ),
  ),
}

test.for(['v8', 'istanbul'])('coverage is as without the plugin (%s)', async (provider) => {
  const test = `coverage: { enabled: true, provider: '${provider}', include: ['src/**'], reporter: ['json'] }`
  const sources = {
    'src/rate.ts': `//\nexport const rate = (n) => (n > 1 ? 21 : n > 0 ? 9 : 0)\nexport const never = () => 1`,
    'src/bill.ts': `//\nimport { rate } from './rate'\nexport function bill(n) {\n  if (rate(n) === 'mock') return 'mocked'\n  if (n === 3) return 'last'\n  return n\n}`,
    'src/pool.ts': `//\nexport function open(n) {\n  if (n === 0) return 'first'\n  if (n === 3) return 'last'\n  if (n === 9) return 'never'\n}`,
    'contexts.ts': `export { open } from './src/pool'\nexport const a = defineContext({ ...logged('a'), keepWarm: true })`,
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
  const [plain, ...others] = await Promise.all([
    covered(config({ test: `isolate: true, ${test}` })),
    ...['as-needed', 'every-file'].map((mode) =>
      covered(reloading(mode, test)['vitest.config.js']),
    ),
  ])
  expect(new Set(plain.flatMap((file) => file.slice(1).flat()))).toEqual(new Set([true, false]))
  expect(others).toEqual([plain, plain])
})

test('a package that objects to being filled twice is named as the likely cause, and `isolate` helps', async () => {
  const files = {
    ...packageOf('metrics', {
      'index.js': `const names = new Set()
        export function counter(name) { if (names.has(name)) throw new Error(name + ' is already registered'); names.add(name) }`,
    }),
    'orders.ts': `//\nimport { counter } from 'metrics'\ncounter('orders')`,
    ...filesOf(2, () => `import './orders'\ntest('x', () => {})`),
  }
  const { output } = await new Project({ ...files, ...reloading('every-file') }).fail()
  expect(output).toContain('orders is already registered')
  expect(output).toMatch(
    /f001.test.ts failed to load on a worker that had run other files.\n.*registry.*`isolate`/,
  )
  await passing({ ...files, ...reloading('every-file', '', `isolate: ['f001*']`) })
})

test('a `keepWarm` definition that a test file makes gets one notice', async () => {
  const { output, log } = await passing({
    ...reloading('every-file'),
    'options.ts': `export const options = () => ({ ...logged('b'), keepWarm: true })`,
    ...filesOf(
      2,
      () =>
        `import { options } from './options'\ntestContext(defineContext(options()))\ntest('x', () => {})`,
    ),
  })
  expect(log).toEqual(['start b', 'close b', 'start b', 'close b'])
  expect(output).toContain('has `keepWarm`, but a test file or a setup file makes it')
})

test('on a Vitest whose insides it does not know, it says so once and isolates', async () => {
  const files = reloading('as-needed', `snapshotSerializers: ['./newer.js']`)
  const { output, log } = await passing({
    ...files,
    ...MOCKING,
    // Vitest loads this before any setup file.
    'newer.js': `const { idToModuleMap } = globalThis.__vitest_mocker__.moduleRunner.evaluatedModules
      Object.setPrototypeOf(idToModuleMap, Object.create({}, Object.getOwnPropertyDescriptors(Map.prototype)))
      export default { test: () => false, print: String }`,
  })
  expect(count(output, '`reload` is off, because the insides of Vitest')).toBe(1)
  expect([count(log, 'start a'), count(log, 'close a')]).toEqual([3, 3])
})

test('a worker whose heap grows too far is replaced', async () => {
  const project = new Project({
    ...reloading(
      'every-file',
      `execArgv: ['--max-old-space-size=400']`,
      `report: { json: 'report.json' }`,
    ),
    ...packageOf('hoard', { 'index.js': 'export const all = []' }),
    ...filesOf(
      14,
      () => `import { all } from 'hoard'\ntest('x', () => void all.push(new Array(5e6).fill(0.5)))`,
    ),
  })
  await project.pass()
  expect(project.read('report.json')).toMatch(/its worker's heap had grown to \d+ MiB/)
})

test('the summary says when `reload` would have gained much, with the time that it measured', async () => {
  const slow = {
    ...MOCKING,
    'contexts.ts': `await sleep(1200)\nexport const a = defineContext({ ...logged('a'), keepWarm: true })`,
  }
  const [without, reloaded] = await Promise.all([
    passing({ ...slow, 'vitest.config.js': config({ plugin: '' }) }),
    passing({ ...reloading('as-needed'), ...slow }),
  ])
  expect(without.output).toMatch(/Set `reload: 'as-needed'`.*3 files .* spent [\d.]+ s loading/)
  expect(reloaded.output).not.toContain('Set `reload')
  expect([count(without.log, 'start a'), count(reloaded.log, 'start a')]).toEqual([3, 1])
})

test('any other mode is refused', async () => {
  const { output } = await new Project({ ...reloading('always'), ...MOCKING }).fail()
  expect(output).toMatch(/"reload". Pass 'as-needed' or 'every-file'/)
})
