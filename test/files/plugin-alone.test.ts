// @module-tag slow
// What the plugin must leave as it is in Vitest's own running of a suite.
import { expect, test } from 'vitest'
import {
  config,
  count,
  execute,
  failing,
  fileOn,
  filesOf,
  passing,
  Project,
} from '../support/project'

const contexts = { 'contexts.ts': `export const a = defineContext(logged('a'))` }
const plugin = (test = '', inOrder = true) => ({
  'vitest.config.js': config({ plugin: '', test, inOrder }),
})

test('in watch mode, each use of the file-name filter runs a file once', async () => {
  const project = new Project({
    ...contexts,
    ...plugin('', false),
    ...filesOf(2, () => fileOn('a', 'log(task.file.name)')),
    'run.log': '',
    'watch.js': `import { startVitest } from 'vitest/node'
      const vitest = await startVitest('test', [], { watch: true, reporters: [{}] })
      for (const _ of [1, 2, 3]) await vitest.changeFilenamePattern('f000')
      await vitest.close()`,
  })
  const env = { SAMPLE_LOG: `${project.root}/run.log` }
  const { output } = await execute(process.execPath, ['watch.js'], project.root, { env })
  expect(
    [count(project.read('run.log'), 'f000'), count(project.read('run.log'), 'f001')],
    output,
  ).toEqual([4, 1])
})

test('a sequencer’s order holds across environments', async () => {
  const comment = `/** @${'vitest'}-environment happy-dom */\n`
  const files = filesOf(
    4,
    (index) =>
      (index % 2 ? comment : '') + fileOn('a', `log(task.file.name + ' ' + typeof document)`),
  )
  const { log } = await passing({ ...contexts, ...plugin(), ...files })
  expect(log.filter((line) => line.startsWith('f'))).toEqual(
    Object.keys(files).map((name, index) => `${name} ${index % 2 ? 'object' : 'undefined'}`),
  )
  expect(count(log, 'start a')).toBe(2)
})

test.for([1, 2])(
  'live workers have different pool ids, up to twice a `maxWorkers` of %i',
  async (workers) => {
    const { log } = await passing({
      'contexts.ts': `const id = process.env.VITEST_POOL_ID
      export const a = defineContext({ hooks: [{ onContextStart: () => log('+' + id), onContextClose: () => log('-' + id) }] })`,
      ...plugin(`maxWorkers: ${workers}`),
      ...filesOf(
        8,
        (index) =>
          `${index % 4 > 1 && index < 6 ? `process.env.OWN = '1'` : ''}\n${fileOn('a', 'await sleep(100)')}`,
      ),
    })
    const live = new Set()
    for (const line of log) {
      const id = Number(line.slice(1))
      expect([line, live.has(id)]).toEqual([line, line.startsWith('-')])
      if (!live.delete(id)) live.add(id)
    }
    const highest = Math.max(...log.map(Number))
    expect([highest > workers, highest <= 2 * workers]).toEqual([true, true])
  },
)

test.for(['v8', 'istanbul'])('%s covers what runs as a context closes, once', async (provider) => {
  const names = ['inTest', 'closeShared', 'closeIsolated', 'never']
  const project = new Project({
    ...plugin(
      `coverage: { enabled: true, provider: '${provider}', include: ['code.ts'], reporter: ['json'] }`,
    ),
    'code.ts': `//\n${names.map((name) => `export function ${name}() {\n  log('${name}')\n}`).join('\n')}\nconst log = (name) => void name`,
    'contexts.ts': `import { closeIsolated, closeShared } from './code'
      export const a = defineContext({ hooks: [{ onContextClose: closeShared }] })
      export const b = defineContext({ hooks: [{ onContextClose: closeIsolated }] })`,
    ...filesOf(2, () => `import { inTest } from './code'\n${fileOn('a', 'inTest()')}`),
    'isolated.test.ts': `process.env.OWN = '1'\n${fileOn('b')}`,
  })
  await project.pass()
  const [{ f }]: any = Object.values(JSON.parse(project.read('coverage/coverage-final.json')))
  expect(Object.values(f).slice(0, 4)).toEqual([2, 1, 1, 0])
})

test('a warm context’s timer finds its globals between two files, and after its file', async () => {
  // Vite takes a while over each test file, so that the timer must fire before that file has run.
  const slow = `{ name: 'slow', transform: (_, id) => id.endsWith('.test.ts') ? new Promise((done) => setTimeout(done, 100)) : null }`
  const { log } = await passing({
    'vitest.config.js': config({
      plugin: '',
      test: `setupFiles: ['./setup.ts', './more.ts']`,
      inOrder: true,
    }).replace('plugins: [', `$&${slow}, `),
    'setup.ts': `globalThis.bySetup = 1; afterAll(() => log('file ends'))`,
    'more.ts': `vi.stubGlobal('byStub', 1)`,
    'polyfill.ts': `globalThis.byModule = 1`,
    'ticking.ts': `import './polyfill'
      let timer
      const tick = () => log(globalThis.bySetup && globalThis.byStub && globalThis.byModule ? 'found' : 'missing')
      export const ticking = define('a', { hooks: [{ onContextStart() { timer = setInterval(tick, 1) }, onContextClose() { clearInterval(timer) } }] })`,
    ...contexts,
    ...filesOf(
      3,
      () => `${fileOn('ticking').replace('./contexts', './ticking')}\nlog('file loads')`,
    ),
    'other.test.ts': `log('file loads'); await sleep(20); log('other file waited')\n${fileOn('a')}`,
  })
  expect(log).not.toContain('missing')
  const ticks = log.join('|').replaceAll(/(found\|)+/g, 'found|')
  expect(count(ticks, 'file ends|found|file loads')).toBe(3)
  expect(ticks).toContain('file loads|found|other file waited')
})

test('a close hook that restores a global does not make a file’s stub last', async () => {
  await passing({
    ...plugin(),
    'contexts.ts': `let found
      export const a = define('a', { hooks: [{
        onContextStart() { found = fetch; globalThis.fetch = function patched() {} },
        onContextClose() { globalThis.fetch = found } }] })
      export const b = define('b')`,
    '1.test.ts': `vi.stubGlobal('fetch', function stub() {})\n${fileOn('a', `expect(fetch.name).toBe('patched')`)}`,
    '2.test.ts': fileOn('b', `expect(fetch.name).toBe('fetch')`),
  })
})

test('without the plugin, a close that fails after the last file fails a run in threads', async () => {
  const { output } = await failing({
    'vitest.config.js': config({ test: `pool: 'threads', maxWorkers: 2` }),
    'contexts.ts': `export const a = define('a', { hooks: [{ async onContextClose() { await sleep(300); throw new Error('stuck') } }] })`,
    ...filesOf(2, () => fileOn('a')),
  })
  expect(output).toContain('stuck')
})

test.for(['stack', 'parallel'])(
  'a context starts after the beforeAll hooks of setup files, and before the file’s own (%s)',
  async (hooks) => {
    const project = new Project({
      ...plugin(
        `setupFiles: ['./setup.ts'], sequence: { hooks: '${hooks}' }, isolate: ${hooks === 'stack'}`,
      ),
      'contexts.ts': `const offline = () => { throw Object.assign(new Error('refused'), { code: 'ECONNREFUSED' }) }
        export const a = define('a', { modules: [dynamic('rates', () => fetch())] })
        export const b = define('b', { modules: [dynamic('client', offline)] })`,
      'network.ts': `beforeAll(async () => { await sleep(5); vi.stubGlobal('fetch', () => 'mocked') })`,
      'setup.ts': `import './network'
        beforeAll(() => expect(() => ContextHolder.current()).toThrow('has not started yet'))
        afterAll(() => void vi.unstubAllGlobals())`,
      ...filesOf(
        2,
        () => `beforeAll(() => expect(ContextHolder.get('rates')).toBe('mocked'))\n${fileOn('a')}`,
      ),
      'hooked.test.ts': `beforeAll(() => log('never'))\n${fileOn('b')}`,
      'plain.test.ts': fileOn('b'),
    })
    const { log } = await project.fail('--reporter=json', '--outputFile=results.json')
    const [first, second, hooked, plain] = JSON.parse(project.read('results.json'))
      .testResults.toSorted((a, b) => a.name.localeCompare(b.name))
      .map(({ status, assertionResults }) => assertionResults[0].failureMessages[0] ?? status)
    expect([first, second, count(log, 'start a'), count(log, 'never')]).toEqual([
      'passed',
      'passed',
      1,
      0,
    ])
    expect(hooked).toMatch(/^ContextStartError[^]*refused[^]*No beforeAll hook[^]*setup file/)
    expect(plain).toMatch(/refused/)
    expect(plain).not.toMatch(/beforeAll/)
  },
)

test.for([
  ['while a debugger is attached', `(await import('node:inspector')).open(0, '127.0.0.1')`, ''],
  ['when Vitest’s own are off', '', 'testTimeout: 0'],
])('time limits do not fire %s', async ([, first, options]) => {
  await passing({
    ...plugin(options),
    'a.test.ts': `${first}
      setupContexts({ startTimeout: 1, closeTimeout: 1 })
      testContext(defineContext({ hooks: [{ onContextStart: () => sleep(30), onContextClose: () => sleep(30) }] }))
      test('starts', () => {})`,
  })
})
