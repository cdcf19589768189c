import { mkdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { contextHarness } from 'context-harness/plugin'
import { describe, expect, test } from 'vitest'
import { config, count, fileOn, filesOf, passing, Project, vitestMajor } from '../support/project'

const plugin = (test = '', options = '') => ({
  'vitest.config.js': config({ plugin: options, test }),
})
const contexts = (more = '{}') => ({
  'contexts.ts': ['a', 'b', 'c', 'd']
    .map((name) => `export const ${name} = define('${name}', ${more})`)
    .join('\n'),
})
/** Written with `defineContext` itself, so that the plugin can trace them. */
const traced = {
  'contexts.ts': `export const db = defineContext({ ...logged('db') })
    export const a = defineContext(logged('a'))
    export const c = defineContext({ ...logged('c'), parent: db })
    export const d = defineContext({ ...logged('d'), parent: db })`,
}
/** Written out whole, such a comment would apply to this file. */
const comment = (text: string) => `/** @${text} */`
const ranOn = `log(task.file.name + ' on ' + worker)`
const workersOf = (log: string[]) =>
  Object.fromEntries(log.filter((line) => line.includes(' on ')).map((line) => line.split(' on ')))
const filesRun = (log: string[]) =>
  log.filter((line) => line.includes(' on ')).map((line) => line.split(' on ')[0])

test('bad options are refused at the call', () => {
  expect(() => contextHarness({ isolated: [] } as any)).toThrow('no option "isolated"')
  expect(() => contextHarness({ report: { xml: 'a' } } as any)).toThrow('Use one of: json, html')
})

describe('adding it breaks no passing suite', () => {
  test.for([
    ['forks', 1],
    ['threads', 2],
  ] as const)('in %s on %i', async ([pool, workers]) => {
    const fresh = `import { loads } from './state'; import { value } from './value'\n`
    const alone = (value = 'real') =>
      `${ranOn}; expect([loads.push(1), value]).toEqual([1, '${value}'])`
    const project = new Project({
      ...contexts(),
      'vitest.config.js': config({
        plugin: `{ isolate: ['**/*.alone.test.ts'] }`,
        more: `resolve: { alias: { '@helpers': import.meta.dirname + '/helpers' } },`,
        inOrder: workers === 1,
      }),
      'state.ts': 'export const loads = []',
      'value.ts': `export const value = 'real'`,
      'helpers/mock.ts': `//\nimport { vi as v } from 'vitest'\nv.mock('../value', () => ({ value: 'mocked' }))`,
      'helpers/tests.ts': `test('shared', () => {})`,
      'packages/doubles/package.json':
        '{ "name": "doubles", "type": "module", "exports": "./index.ts" }',
      'packages/doubles/index.ts': `vi.mock('../../value', () => ({ value: 'mocked' }))`,
      '1-shared.test.ts': `${fresh}// vi.mock('./value') in a comment\n${fileOn('a', `${ranOn}; loads.push(value)`)}`,
      '2-plain.test.ts': `${fresh}test('x', ({ task }) => { ${alone()} })`,
      '3-mocks.test.ts': `${fresh}vi.mock('./value', () => ({ value: 'mocked' }))\n${fileOn('b', alone('mocked'))}`,
      '4-alias.test.ts': `import '@helpers/mock'\n${fresh}${fileOn('b', alone('mocked'))}`,
      '5-workspace.test.ts': `import 'doubles'\n${fresh}${fileOn('b', alone('mocked'))}`,
      '6.alone.test.ts': fresh + fileOn('b', alone()),
      '7-tests.test.ts': `import './helpers/tests'\n${fresh}${fileOn('b', alone())}`,
      '8-env.test.ts': `process.env.LEAK = '1'\n${fresh}${fileOn('b', alone())}`,
      '9-shared.test.ts':
        fresh +
        fileOn('a', `${ranOn}; expect([value, process.env.LEAK]).toEqual(['real', undefined])`),
    })
    mkdirSync(join(project.root, 'node_modules'))
    symlinkSync('../packages/doubles', join(project.root, 'node_modules/doubles'))
    const { log } = await project.pass(`--pool=${pool}`, `--maxWorkers=${workers}`)
    expect(new Set(Object.values(workersOf(log))).size).toBeLessThanOrEqual(3 + workers)
    expect([
      count(log, 'start a'),
      count(log, 'close a'),
      count(log, 'start b'),
      count(log, 'close b'),
    ]).toEqual([1, 1, 3, 3])
  })

  test('a warm context is closed before an isolated file that may want its port', async () => {
    const file = (index) =>
      `${index === 0 ? `process.env.OWN = '1'` : ''}\n${fileOn('ab'[index >> 1])}`
    const { log } = await passing({ ...plugin(), ...contexts(), ...filesOf(4, file) })
    expect(log).toEqual(['start b', 'close b', 'start a', 'close a', 'start a', 'close a'])
  })

  test('with `isolate: false`, all files share a worker, and each has its own modules', async () => {
    const file = (index) => `import { calls } from './calls'
      ${index === 1 ? `vi.mock('./calls', () => ({ calls: [] }))` : ''}
      test('x', () => expect(calls.push(1)).toBe(${index === 1 ? 1 : 2}))`
    const { output } = await passing({
      ...plugin('isolate: false'),
      'calls.ts': 'export const calls = [0]',
      ...filesOf(3, file),
    })
    expect(output).toContain('3 files ran on 1 worker\n')
  })

  test('a context that comes through a helper, a fixture or a setup file is shared', async () => {
    const helpers = await passing({
      ...plugin(),
      ...contexts(),
      'helper.ts': `import { a } from './contexts'
        export const it = test.extend({ app: contextFixture(a) })
        export const use = (definition) => testContext(definition)`,
      'barrel.ts': `export * from './helper'`,
      ...filesOf(
        4,
        (index) =>
          `import { it, use } from './barrel'; import { a } from './contexts'; ${index % 2 ? 'use(a); test' : 'it'}('x', () => {})`,
      ),
    })
    const setup = await passing({
      ...plugin(`setupFiles: ['./setup.ts']`),
      ...contexts(),
      'setup.ts': `import { a } from './contexts'; setupContexts({ context: a }); beforeEach(() => log('own hook in ' + ContextHolder.current().name))`,
      ...filesOf(2, () => `test('x', () => {})`),
    })
    expect(helpers.log).toEqual(['start a', 'close a'])
    expect(setup.log).toEqual(['start a', 'own hook in a', 'own hook in a', 'close a'])
  })
})

describe('scheduling', () => {
  const slowStart = contexts(`{ modules: [dynamic('slow', () => sleep(400))] }`)

  test('4 contexts start at most 6 times on 3 workers, and each file runs once', async () => {
    const files = filesOf(24, (index) => fileOn('abcd'[index % 4], ranOn))
    const { log } = await passing({ ...plugin(), ...slowStart, ...files }, '--maxWorkers=3')
    expect(count(log, 'start ')).toBeLessThanOrEqual(6)
    expect(filesRun(log).toSorted()).toEqual(Object.keys(files))
  })

  test.for([
    ['slow files on a quick context', 0, 500, 2],
    ['quick files on a slow context', 3000, 0, 1],
  ] as const)(
    'an idle worker takes over only when that pays: %s',
    async ([, startMs, fileMs, starts]) => {
      const { log } = await passing({
        ...plugin('maxWorkers: 2'),
        'contexts.ts': `export const a = define('a', { modules: [dynamic('slow', () => sleep(${startMs}))] })\nexport const b = define('b')`,
        ...filesOf(11, (index) =>
          index === 0 ? fileOn('b') : fileOn('a', `await sleep(${fileMs})`),
        ),
      })
      expect(count(log, 'start a')).toBe(starts)
    },
  )

  test('a context that no remaining file needs closes before the next starts, and its parent after its last child', async () => {
    const { log } = await passing({
      ...plugin(),
      ...traced,
      ...filesOf(7, (index) => fileOn('cadcadc'[index])),
    })
    expect(log).toEqual([
      'start db',
      'start c',
      'close c',
      'start d',
      'close d',
      'close db',
      'start a',
      'close a',
    ])
  })

  test('a wrong guess costs only time', async () => {
    const file = (index) => `import * as all from './contexts'
      const own = all[['a', 'c'][new URL(import.meta.url).pathname.at(-9) % 2]]
      testContext(own); test('x', () => expect(ContextHolder.current().name).toBe('${'ac'[index % 2]}'))`
    const { log } = await passing({ ...plugin(), ...traced, ...filesOf(4, file) })
    expect(count(log, 'start ')).toBe(3)
  })

  test('shards are cut by context, evenly, the same way in any checkout, with every file once', async () => {
    const files = {
      ...filesOf(12, (index) => fileOn('abcd'[index % 4], ranOn)),
      'x.test.ts': `test('x', ({ task }) => { ${ranOn} })`,
    }
    const logs = []
    for (const index of [1, 2])
      logs.push((await passing({ ...plugin(), ...contexts(), ...files }, `--shard=${index}/2`)).log)
    expect(logs.flatMap(filesRun).toSorted()).toEqual(Object.keys(files))
    expect(logs.map((log) => [filesRun(log).length, count(log, 'start ')])).toEqual([
      [7, 2],
      [6, 2],
    ])
  })
})

describe('the user’s own configuration keeps working:', () => {
  const six = { ...contexts(), ...filesOf(6, (index) => fileOn('ab'[index % 2], ranOn)) }

  test('a sequencer', async () => {
    const { log } = await passing({
      ...six,
      'vitest.config.js': config({ plugin: '', inOrder: true }),
    })
    expect(filesRun(log)).toEqual(Object.keys(six).slice(1))
  })

  test('shuffling', async () => {
    const project = new Project({ ...six, ...plugin() })
    const orderOf = async (seed) =>
      filesRun((await project.pass('--sequence.shuffle.files', `--sequence.seed=${seed}`)).log)
    expect(await orderOf(1)).not.toEqual(await orderOf(2))
  })

  test('filters by file, line and tag, and environments by comment', async () => {
    const project = new Project({
      ...contexts(),
      ...plugin(`tags: [{ name: 'db' }]`),
      'a.test.ts': `${comment('module-tag db')}\n${fileOn('a', `log('a ' + typeof document)`)}\ntest('other', () => log('other'))`,
      'b.test.ts': `${comment('vitest-environment jsdom')}\n${fileOn('a', `log('b ' + typeof document)`)}`,
    })
    const ran = async (...args) =>
      (await project.pass(...args)).log.filter((line) => !/^(start|close)/.test(line)).toSorted()
    expect(await ran()).toEqual(['a undefined', 'b object', 'other'])
    expect(await ran('a.test.ts:10')).toEqual(['other'])
    expect(await ran('--tagsFilter=db')).toEqual(['a undefined', 'other'])
    expect((await project.vitest(['list'])).stdout).toContain('b.test.ts > is on a')
  })

  test('snapshots, globals and a vm pool', async () => {
    const project = new Project({
      ...contexts(),
      ...plugin('globals: true'),
      'a.test.ts': fileOn('a', `expect(app.get('who')).toMatchSnapshot()`),
      'b.test.ts': `//\nvi.mock('node:os', () => ({ EOL: 'x' }))\ntest('x', async () => expect((await import('node:os')).EOL).toBe('x'))`,
    })
    await project.pass('--update')
    expect(project.read('__snapshots__/a.test.ts.snap')).toContain('"name": "a"')
    expect((await project.pass('--pool=vmThreads')).log).toEqual(['start a', 'close a'])
  })

  test.runIf(vitestMajor < 5)('benchmarks', async () => {
    const bench = `//\nimport { bench } from 'vitest'\nbench('nothing', () => {}, { time: 1 })`
    const { code, output } = await new Project({ ...plugin(), 'a.bench.ts': bench }).vitest([
      'bench',
      '--run',
    ])
    expect([code, output]).toEqual([0, expect.stringContaining('· nothing')])
  })

  test('coverage, of shared and isolated files', async () => {
    const project = new Project({
      ...contexts(),
      ...plugin(`coverage: { enabled: true, include: ['code.ts'], reporter: ['json-summary'] }`),
      'code.ts': `//\n${[0, 1, 2, 3].map((n) => `export function f${n}() {\n  return ${n}\n}`).join('\n')}`,
      ...filesOf(2, (n) => `import { f${n} } from './code'\n${fileOn('a', `f${n}()`)}`),
      'plain.test.ts': `import { f2 } from './code'; test('x', () => { f2() })`,
    })
    await project.pass()
    expect(
      JSON.parse(project.read('coverage/coverage-summary.json')).total.functions,
    ).toMatchObject({ covered: 3, total: 4 })
  })

  test.for([
    [
      'a pool of their own',
      `pool: { name: 'mine', createPoolWorker: (options) => Object.assign(new ForksPoolWorker(options), { name: 'mine' }) }`,
      '',
      'the pool "mine"',
    ],
    [
      'a pool API that it does not know',
      '',
      `{ name: 'newer', configureVitest({ vitest }) { vitest.version = '99.0.0' } }`,
      'pool API of Vitest 99',
    ],
  ])('%s, with one notice and no sharing', async ([, test, other, notice]) => {
    const text = config({ plugin: '', test })
      .replace('{ BaseSequencer }', '{ ForksPoolWorker }')
      .replace(/(plugins: \[.*)\]/, `$1, ${other}]`)
    const { output, log } = await passing({
      ...contexts(),
      ...filesOf(2, () => fileOn('a')),
      'vitest.config.js': text,
    })
    expect([count(output, notice), count(log, 'start a'), count(log, 'close a')]).toEqual([1, 2, 2])
    expect(output).toContain('1 context, 2 starts')
  })
})

describe('in a monorepo', () => {
  const packages = (own: string) =>
    Object.fromEntries(
      ['one', 'two'].flatMap((name) => [
        [
          `packages/${name}/vitest.config.js`,
          `import { contextHarness } from 'context-harness/plugin'\nexport default { plugins: [${own}], test: { name: '${name}', maxWorkers: 1 } }`,
        ],
        [`packages/${name}/contexts.ts`, `export const a = defineContext(logged('shop'))`],
        ...[1, 2].map((n) => [`packages/${name}/${n}.test.ts`, fileOn('a')]),
      ]),
    )
  const root = (plugin?: string) => ({
    'vitest.config.js': config({ plugin, inOrder: false }).replace(
      /test: .*/,
      `test: { projects: ['packages/*'] },`,
    ),
  })

  test.for([
    ['the root config', { ...packages(''), ...root('') }],
    ['each project’s', { ...packages('contextHarness()'), ...root() }],
    ['both', { ...packages('contextHarness()'), ...root('') }],
  ] as const)('it works from %s, and reports once', async ([, files]) => {
    const { output, log } = await passing(files)
    expect([count(log, 'start shop'), count(output, 'context-harness: ')]).toEqual([2, 1])
    expect(output).toContain('2 contexts, 2 starts, 2 reuses')
  })

  test('the root config reaches a filtered project, and merged reports', async () => {
    const project = new Project({ ...packages(''), ...root('') })
    for (const name of ['one', 'two']) {
      const { log } = await project.pass(
        `--project=${name}`,
        '--reporter=blob',
        `--outputFile=blobs/${name}.json`,
      )
      expect(log).toEqual(['start shop', 'close shop'])
    }
    expect((await project.pass('--merge-reports=blobs')).output).toContain(
      '2 contexts, 2 starts, 2 reuses',
    )
  })
})
