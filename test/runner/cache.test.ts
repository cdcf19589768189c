import { describe, expect, test } from 'vitest'
import {
  config,
  count,
  failing,
  fileOn,
  filesOf,
  passing,
  Project,
  vitestVersion,
  program,
} from '../support/project'

const contexts = `export const [a, b, c] = ['a', 'b', 'c'].map((name) => define(name))`
const abc = { 'contexts.ts': contexts }
const setup = (options: string) => ({
  'setup.ts': `import * as contexts from './contexts'; setupContexts(${options})`,
  'vitest.config.js': config({ test: `setupFiles: ['context-harness/setup', './setup.ts']` }),
})

describe('the cache', () => {
  test.for([
    ['forks', 2],
    ['threads', 1],
  ] as const)(
    'starts each context once per worker, in %s on %i, shuffled and concurrent',
    async ([pool, workers]) => {
      const file = (index) => `import { ${'abc'[index % 3]} as own, c } from './contexts'
      const app = testContext(own)
      const check = (definition) => async () => {
        await sleep(Math.random() * 5)
        expect(definition).toBeActiveContext()
        expect(ContextHolder.get('who')).toBelongToContext(definition)
        log('on ' + worker + ' ' + app.context.name)
      }
      test.concurrent.for([1, 2, 3])('own %i', check(own))
      describe.concurrent('inner', () => { testContext(c); test.for([1, 2])('inner %i', check(c)) })`
      const { log } = await passing(
        { ...abc, ...filesOf(9, file), 'vitest.config.js': config({ inOrder: false }) },
        `--pool=${pool}`,
        `--maxWorkers=${workers}`,
        '--sequence.shuffle.files',
        '--sequence.shuffle.tests',
        '--sequence.seed=7',
      )
      const used = log.filter((line) => line.startsWith('on '))
      expect(used).toHaveLength(45)
      expect([count(log, 'start '), count(log, 'close ')]).toEqual([
        new Set(used).size,
        new Set(used).size,
      ])
    },
  )

  test('closes the least recently used context before the next one starts, and counts', async () => {
    const { log } = await passing({
      ...abc,
      ...setup('{ maxContexts: 2 }'),
      ...filesOf(5, (index) =>
        fileOn('abaca'[index], index === 4 ? 'log(JSON.stringify(cacheStats()))' : ''),
      ),
    })
    const stats = JSON.stringify({ size: 2, starts: 3, hits: 2, evictions: 1, failures: 0 })
    expect(log).toEqual(['start a', 'start b', 'close b', 'start c', stats, 'close c', 'close a'])
  })

  test('never evicts a leased context, and shares one start among simultaneous requests', async () => {
    const { log } = await passing({
      ...abc,
      ...setup('{ maxContexts: 1 }'),
      'a.test.ts': `import { a, b, c } from './contexts'
        test('leases', async () => {
          const [one, two] = await Promise.all([cachedContext(a), cachedContext(a), cachedContext(b)])
          expect([one === two, one.state, ContextHolder.peek()]).toEqual([true, 'running', undefined])
        })
        test('has let go', () => cachedContext(c))`,
    })
    expect(log).toEqual(['start a', 'start b', 'close a', 'close b', 'start c', 'close c'])
  })

  test('starts nothing for a suite that is skipped, filtered out or only surrounds another', async () => {
    const { log } = await passing(
      {
        ...abc,
        'a.test.ts': `import { a, b, c } from './contexts'
          testContext(a)
          describe.skip('wanted but skipped', () => { testContext(b); test('x', () => {}) })
          describe('all skipped', () => { testContext(b); test.skip('wanted', () => {}) })
          describe('filtered', () => { testContext(b); beforeAll(() => {}); test('x', () => {}) })
          describe('wanted', () => { testContext(c); test('x', () => {}) })`,
        'b.test.ts': fileOn('b'),
      },
      '-t=wanted',
    )
    expect(log).toEqual(['start c', 'close c'])
  })

  test('pauses an idle context before the next one, but not a shared parent or between two files', async () => {
    const { log } = await passing({
      'contexts.ts': `const parent = defineContext(logged('db', { pauses: true }))
        export const [a, b] = ['a', 'b'].map((name) => defineContext({ ...logged(name, { pauses: true }), parent }))
        export const c = define('c')`,
      ...filesOf(5, (index) => fileOn('aabac'[index])),
    })
    expect(log.slice(0, 9)).toEqual([
      'start db',
      'start a',
      'pause a',
      'start b',
      'pause b',
      'resume a',
      'pause a',
      'pause db',
      'start c',
    ])
  })

  test('starts afresh a context that a test closed', async () => {
    const { log } = await passing({
      ...abc,
      'a.test.ts': `${fileOn('a', 'await app.context.close()')}
        test('next', () => expect(app.context.state).toBe('running'))`,
    })
    expect(log).toEqual(['start a', 'close a', 'start a', 'close a'])
  })

  test('keeps a context whose start binds into its parent, and rebinds after a close', async () => {
    const { log } = await passing({
      'contexts.ts': `const parent = define('db', { modules: [constant('plugin', 1)] })
        const onContextStart = (context) => void context.parent.container.bind('plugin').toConstantValue(2)
        export const a = define('a', { parent, hooks: [{ onContextStart }] })`,
      'a.test.ts': `import { a } from './contexts'
        test('x', async () => {
          await rebindHolder(a)
          await ContextHolder.current().close()
          await rebindHolder(a)
          expect(a).toBeActiveContext()
        })`,
    })
    expect(log).toEqual(['start db', 'start a', 'close a', 'start a', 'close a', 'close db'])
  })

  test('hands an exported container from one context to the next, with one notice', async () => {
    const { log, output } = await passing({
      'contexts.ts': `import { Container } from 'inversify'
        export const container = new Container()
        let builds = 0
        sync(container, 'load', dynamic('pool', () => ++builds), constant('settings', {}))
        export const [a, b] = ['a', 'b'].map((name) => define(name, { container }))`,
      ...filesOf(2, (index) => fileOn('ab'[index], `log('pool ' + app.get('pool'))`)),
      'nested.test.ts': `import { a, b, container } from './contexts'
        testContext(b)
        afterAll(() => log('last hook on ' + container.get('who').name))
        describe('inner', () => { testContext(a); test('inner', () => log('inner on ' + container.get('who').name)) })`,
    })
    expect(log.join()).toBe(
      'start a,pool 1,close a,start b,pool 2,close b,start a,inner on a,close a,start b,last hook on b,close b',
    )
    expect(count(output, 'its constants keep their state: settings')).toBe(1)
  })

  test('keeps what files bind at import, and restarts only when a built bean would have seen it', async () => {
    const { log } = await passing({
      'contexts.ts': `import { Container } from 'inversify'
        export const container = new Container()
        export const Billing = classOf('Billing', 'tax')
        sync(container, 'load', constant('tax', 21), singletons(Billing))
        export const a = define('a', { container })`,
      ...filesOf(5, (index) => {
        const [atImport, tax] = [
          [
            `container.snapshot(); sync(container, 'rebind', 'tax').toConstantValue(1); afterAll(() => container.restore())`,
            1,
          ],
          ['', 21],
          [`container.bind('extra').toConstantValue(1)`, 21],
          [
            `container.snapshot(); sync(container, 'rebind', 'tax').toConstantValue(9); afterAll(() => container.restore())`,
            9,
          ],
          ['', 21],
        ][index]
        const body = `log(${index}); expect([app.get(Billing).needs[0], container.isBound('extra')]).toEqual([${tax}, ${index >= 2}])`
        return `import { container, Billing } from './contexts'\n${atImport}\n${fileOn('a', body)}`
      }),
    })
    expect(log.filter((line) => line !== 'close a').join()).toBe(
      'start a,0,start a,1,2,start a,3,start a,4',
    )
  })
})

describe('the holder', () => {
  test.for([`['context-harness/setup']`, '[]'])(
    'is right in hooks, fixtures, retries and repeats, with setupFiles %s',
    async (setupFiles) => {
      const { log } = await passing({
        ...abc,
        'vitest.config.js': config({ test: `setupFiles: ${setupFiles}` }),
        'a.test.ts': program('holder-in-hooks.ts'),
        'b.test.ts': `test('no context', () => expect(ContextHolder.peek()).toBeUndefined())`,
      })
      const said = log.filter((line) => line.includes(':'))
      expect([...new Set(said)]).toEqual([
        'beforeAll:a',
        'fixture:b',
        'beforeEach:b',
        'test:b',
        'afterEach:b',
        'teardown:b',
        'afterAll:a',
        'outside:undefined',
      ])
      expect(count(said, 'test:b')).toBe(3)
    },
  )

  test.for([`['context-harness/setup']`, '[]'])(
    'is rebound by the beforeEach helper, with setupFiles %s',
    async (setupFiles) => {
      const file = (index) => `import { ${'aba'[index]} as own } from './contexts'
      describe('bound', () => {
        beforeEach(() => rebindHolder(own))
        test.for([1, 2])('%i', () => expect(own).toBeActiveContext())
      })
      describe('bound for all', () => {
        beforeAll(() => rebindHolder(own))
        test('x', () => expect(own).toBeActiveContext())
      })
      test('after', () => { expect(ContextHolder.peek()).toBeUndefined(); log(cacheStats().starts) })`
      const { log } = await passing({
        ...abc,
        'vitest.config.js': config({ test: `setupFiles: ${setupFiles}` }),
        ...filesOf(3, file),
      })
      expect(log).toEqual(['start a', '1', 'start b', '2', '2', 'close b', 'close a'])
    },
  )

  test('keeps a late timer on its own context', async () => {
    const late = `setTimeout(() => { globalThis.late = () => {}; log('late on ' + ContextHolder.current().name) }, 150)`
    const { log } = await passing({
      ...abc,
      'a.test.ts': `import { a, b } from './contexts'
        describe('first', () => { beforeEach(() => rebindHolder(a)); test('x', () => { ${late} }) })
        describe('second', () => { beforeEach(() => rebindHolder(b)); test('x', () => vi.waitUntil(() => globalThis.late)) })`,
    })
    expect(log).toContain('late on a')
  })

  test('comes from a shared fixture, whose start is not held to the test’s time limit', async () => {
    const file = () => `import { it } from './fixture'
      beforeEach(() => log('hook on ' + ContextHolder.current().name))
      it.concurrent.for([1, 2])('%i', { timeout: 300 }, async (n, { app }) => {
        await app.override('who', n)
        await sleep(5)
        expect(ContextHolder.get('who')).toBe(n)
      })`
    const { log } = await passing({
      'fixture.ts': `export const it = test.extend({ app: contextFixture(define('a', { modules: [dynamic('slow', () => sleep(600))] })) })`,
      ...filesOf(2, file),
    })
    expect(log).toEqual(['start a', ...Array.from({ length: 4 }, () => 'hook on a'), 'close a'])
  })

  test('has the default context in files that declare none, and options merge', async () => {
    const { log } = await passing({
      ...abc,
      ...setup(`{ context: contexts.a }); setupContexts({ dirties: 'after-all' }`),
      'f0.test.ts': fileOn('b'),
      ...filesOf(2, () => `test('default', () => log('on ' + ContextHolder.current().name))`),
    })
    expect(log).toEqual([
      'start b',
      'start a',
      'on a',
      'close a',
      'start a',
      'on a',
      'close a',
      'close b',
    ])
  })

  test('works under jsdom', async () => {
    const body = `const button = document.createElement('button')
      button.onclick = () => log('clicked on ' + ContextHolder.get('who').name)
      await app.override('who', { name: 'override' })
      button.click()`
    const { log } = await passing(
      {
        ...abc,
        'vitest.config.js': config({ plugin: '' }),
        ...filesOf(2, () => fileOn('a', body)),
      },
      '--environment=jsdom',
    )
    expect(log).toEqual(['start a', 'clicked on override', 'clicked on override', 'close a'])
  })
})

describe('dirtying', () => {
  const contexts = `const parent = define('db'); export const a = define('a', { parent })`

  test('each mode closes the context at its time, and the parent lives on', async () => {
    const modes = {
      'before-all': 'close,start,test,test',
      'before-each': 'close,start,test,close,start,test',
      'after-each': 'test,close,start,test,close,start',
      'after-all': 'test,test,close,start',
    }
    const dirtying = (mode) => `import { a } from './contexts'
      testContext(a, { dirties: '${mode}' })
      test.for([1, 2])('%i', (n) => log('test'))`
    const plain = fileOn('a', `log('plain')`)
    const files = [plain, ...Object.keys(modes).flatMap((mode) => [dirtying(mode), plain])]
    const { log } = await passing({
      'contexts.ts': contexts,
      ...filesOf(files.length, (index) => files[index]),
    })
    expect(log.join().replaceAll(' a', '').split(',plain,')).toEqual([
      'start db,start',
      ...Object.values(modes),
      'close,close db',
    ])
  })

  test('waits for running tests, and puts a suite’s override on the new context', async () => {
    const { log } = await passing({
      'contexts.ts': contexts,
      'a.test.ts': `import { a } from './contexts'
        const app = testContext(a)
        describe('suite', () => {
          beforeAll(async () => { await app.override('who', 'suite') })
          test.concurrent('slow', async () => { await sleep(200); log('slow ends ' + app.context.state) })
          test.concurrent('dirties', () => app.markDirty())
          describe.concurrent('later', () => {
            beforeAll(() => sleep(20))
            test('queued', () => log('queued sees ' + app.get('who')))
          })
        })`,
    })
    expect(log.slice(1, -2)).toEqual([
      'start a',
      'slow ends running',
      'close a',
      'start a',
      'queued sees suite',
    ])
  })

  test('before each of many concurrent tests gives each its own context', async () => {
    const file = `import { a } from './contexts'
      const app = testContext(a, { dirties: 'before-each' })
      const seen = new Set()
      test.concurrent.for([1, 2, 3, 4, 5, 6])('%i', () => sleep(5).then(() => log(seen.add(app.context).size)))`
    const project = new Project({ 'contexts.ts': contexts, 'a.test.ts': file })
    const { log, output } = await project.run('--maxConcurrency=2')
    // That version begins all concurrent tests at once, so they fill its slots. It must not hang.
    if (vitestVersion === '4.1.0') return expect(output).toContain('Too many concurrent tests')
    expect([count(log, 'start a'), log.at(-3)]).toEqual([6, '6'])
  })

  test('works through a fixture, where a file is what `all` means', async () => {
    const modes = (...names: string[]) => `import { a } from './contexts'
      for (const dirties of ${JSON.stringify(names)}) {
        test.extend({ app: contextFixture(a, { dirties }) }).for([1, 2])(dirties + ' %i', () => log('test'))
      }`
    const { log } = await passing({
      'contexts.ts': contexts,
      'a.test.ts': modes('before-each', 'after-each'),
      'b.test.ts': modes('after-all'),
      'c.test.ts': fileOn('a'),
      'd.test.ts': modes('before-all'),
    })
    expect(log.slice(1, -1).join().replaceAll(' a', '')).toBe(
      [
        'start,test,close,start,test,test,close,start,test,close',
        'start,test,test,close',
        'start',
        'close,start,test,test,close',
      ].join(),
    )
  })
})

describe('nothing crosses files', () => {
  const reader = `export const a = define('a', { modules: [dynamic('seen', () => [process.env.CURRENCY, globalThis.flag].join())] })`

  test('fake timers, stubs and variables are put back, and a start is on real timers', async () => {
    await passing({
      'contexts.ts': `export const a = define('a', { modules: [dynamic('slow', () => sleep(5).then(() => (process.env.BY_CONTEXT = 'kept')))] })`,
      'a.test.ts': `import { a } from './contexts'
        testContext(a)
        vi.useFakeTimers()
        test('changes', () => {
          const fired = vi.fn(); setTimeout(fired, 1000); vi.advanceTimersByTime(1000)
          expect(fired).toHaveBeenCalled()
          vi.stubGlobal('flag', 1); vi.stubEnv('STUBBED', '1'); process.env.SET = '1'; delete process.env.NO_COLOR
        })`,
      'b.test.ts': `vi.stubGlobal('fromSkipped', 1); test.skip('never runs', () => {})`,
      'c.test.ts': `test('is clean', () => {
        const { STUBBED, SET, NO_COLOR, BY_CONTEXT } = process.env
        expect([vi.isFakeTimers(), globalThis.flag, globalThis.fromSkipped, STUBBED, SET, NO_COLOR, BY_CONTEXT])
          .toEqual([false, undefined, undefined, undefined, undefined, '1', 'kept'])
      })`,
    })
  })

  test('a file’s own stubs get a context of their own', async () => {
    const stubs = [`vi.stubEnv('CURRENCY', 'EUR')`, '', `vi.stubGlobal('flag', 'up')`, '']
    const { log } = await passing({
      'contexts.ts': reader,
      ...filesOf(4, (index) => `${stubs[index]}\n${fileOn('a', `log(app.get('seen'))`)}`),
    })
    expect(log.join(' | ')).toBe(
      'start a | EUR, | close a | start a | , | start a | ,up | close a | , | close a',
    )
  })

  test('a setup file’s stubs do not defeat the cache', async () => {
    const { log } = await passing({
      'contexts.ts': reader,
      ...setup(
        `); vi.stubEnv('CURRENCY', 'EUR'); vi.stubGlobal('flag', ['up']); beforeEach(() => { vi.stubGlobal('other', {}) }`,
      ),
      ...filesOf(2, () => fileOn('a', `log(app.get('seen'))`)),
      'rebound.test.ts': `import { a } from './contexts'; beforeEach(() => rebindHolder(a)); test('x', () => {})`,
    })
    expect(log).toEqual(['start a', 'EUR,up', 'EUR,up', 'close a'])
  })
})

describe('when things go wrong', () => {
  test('a broken start is tried once, fails each test that needs it, and lets others go on', async () => {
    const { log, output } = await failing({
      'contexts.ts': `export const b = define('b')
        const mailer = dynamic('Mailer', () => { log('tried'); throw new Error('SMTP_URL is not set') })
        export const a = define('a', { modules: [singletons(classOf('Billing', 'Mailer')), mailer] })`,
      ...filesOf(
        3,
        (index) =>
          `${fileOn('aab'[index])}\nbeforeAll(() => { app.get('who') })\ntest('second', () => {})`,
      ),
    })
    expect(log).toEqual(['tried', 'close a', 'start b', 'close b'])
    expect(output).toMatch(/Tests {2}4 failed \| 2 passed/)
    expect(output).toMatch(
      /ContextStartError: Context "a".*building Mailer failed[^]*Billing → Mailer[^]*Caused by: Error: SMTP_URL/,
    )
  })

  test('a start has its own time limit, apart from the hooks’', async () => {
    const { output } = await failing(
      {
        'contexts.ts': `export const a = define('a', { modules: [dynamic('Slow', () => sleep(300))] })
          export const b = define('b', { modules: [dynamic('Hung', () => new Promise(() => {}))] })`,
        ...setup('{ startTimeout: 1500 }'),
        ...filesOf(2, (index) => fileOn('ab'[index])),
      },
      '--hookTimeout=100',
    )
    expect(output).toMatch(/building Hung timed out[^]*Tests {2}1 failed \| 1 passed/)
  })

  // A quick close can reach Vitest before it sums up, and would fail the run by luck.
  const brokenClose = {
    'contexts.ts': `export const a = define('a', { modules: [constant('Pool', {
      async onContextClose() { await sleep(1000); throw new Error('still busy') } })] })`,
    ...filesOf(2, () => fileOn('a')),
  }

  test.for([
    ['one worker', config()],
    ['threads', config({ test: `pool: 'threads'` })],
    ['isolated files', config({ test: 'isolate: true' })],
    ['the plugin on two workers', config({ plugin: '', test: 'maxWorkers: 2' })],
    ['the plugin in threads', config({ plugin: '', test: `pool: 'threads'` })],
  ])(
    'a close that fails at the end of a worker is printed and fails the run, with %s',
    async ([, text]) => {
      const { output } = await failing({ ...brokenClose, 'vitest.config.js': text })
      expect(output).toContain('Pool.onContextClose failed: still busy')
      expect(output).not.toContain('exit code')
    },
  )

  test('so it does with two processes and no plugin, after the global teardown, or with no signal while a file still runs', async () => {
    const teardown = {
      'vitest.config.js': config({ test: `maxWorkers: 2, globalSetup: './teardown.js'` }),
      'teardown.js': `export default () => () => console.log('torn down')`,
    }
    const slow = { 'f001.test.ts': `test('waits', () => sleep(4000), 20_000)` }
    const [late, early] = await Promise.all(
      [{}, slow].map((more) => new Project({ ...brokenClose, ...teardown, ...more }).run()),
    )
    expect(late.code, late.output).not.toBe(0)
    expect(late.output).toMatch(
      /Pool.onContextClose failed: still busy[^]*ended by a signal.*plugin/,
    )
    expect(late.output).toContain('torn down')
    expect([early.code, early.output.includes('by a signal')], early.output).toEqual([1, false])
  })

  test('misuse is refused at the call that has it', async () => {
    const { output } = await failing({
      ...abc,
      'shared.ts': `import { a } from './contexts'\nexport const app = testContext(a)`,
      'helper.ts': `import { a } from './contexts'\nexport function useApp() { return testContext(a) }`,
      'shared.test.ts': `import './shared'; test('x', () => {})`,
      'helper.test.ts': `import { useApp } from './helper'; const app = useApp(); test('x', () => app.get('who'))`,
      'others.test.ts': program('misuse.ts'),
    })
    expect(output).toMatch(
      /at the top of shared.ts[^]*contextFixture[^]*Test Files {2}1 failed \| 2 passed/,
    )
  })

  test('an imported setup entry, and a fixture with no setup file, are refused', async () => {
    const imported = await failing({
      'setup.ts': `//\nimport 'context-harness/setup'`,
      'vitest.config.js': config({ test: `setupFiles: ['./setup.ts']` }),
      'a.test.ts': `test('x', () => {})`,
    })
    expect(imported.output).toContain("List 'context-harness/setup' in `setupFiles`")
    const bare = await failing({
      'vitest.config.js': config({ test: 'setupFiles: []' }),
      'a.test.ts': `test.extend({ app: contextFixture(define('a')) })('x', ({ app }) => {})`,
    })
    expect(bare.output).toContain('needs the setup file')
  })

  test.for(['forks', 'threads'])(
    'one notice says that isolated files share nothing, in %s',
    async (pool) => {
      const { output, log } = await passing(
        { ...abc, ...filesOf(3, () => fileOn('a')) },
        '--isolate',
        `--pool=${pool}`,
      )
      expect([
        count(output, 'Vitest isolates every test file'),
        count(log, 'start a'),
        count(log, 'close a'),
      ]).toEqual([1, 3, 3])
    },
  )
})
