import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import {
  config,
  count,
  failing,
  fileOn,
  filesOf,
  packageOf,
  passing,
  Project,
} from '../support/project'

const plugin = { 'vitest.config.js': config({ plugin: '', inOrder: true }) }

const contexts = `const holder = moduleOf((bind) => bind('holder')
    .toDynamicValue(async () => {
      const x = ContextHolder.get('x')
      if (x === 'slow') await sleep(400)
      log('built ' + x)
      return { x }
    })
    .inSingletonScope()
    .onDeactivation(({ x }) => log('destroyed ' + x)))
  export const a = define('a', { modules: [constant('x', 'real'), holder] })`

describe('later tests are right, and nothing is left open, after', () => {
  test('a test that times out while overriding', async () => {
    const { log, output } = await failing({
      'contexts.ts': contexts,
      'a.test.ts': `import { a } from './contexts'
        const app = testContext(a)
        test('times out', { timeout: 30 }, async () => {
          await app.override('x', 'slow').catch(() => {})
          await app.override('x', 'late').catch((error) => log(error.message))
        })
        test('next', async () => {
          await sleep(800)
          expect([app.get('x'), app.get('holder').x]).toEqual(['real', 'real'])
        })`,
    })
    expect(output).toMatch(/Tests {2}1 failed \| 1 passed/)
    expect(log).toEqual(
      expect.arrayContaining([
        'built slow',
        'destroyed slow',
        expect.stringContaining('has ended'),
      ]),
    )
  })

  test('hooks that throw', async () => {
    const { log, output } = await failing({
      'contexts.ts': `${contexts}
        let calls = 0
        export const b = define('b', { hooks: [{
          async aroundTest(run) { if (++calls === 1) throw new Error('no transaction'); if (calls > 2) await run() },
          onContextPause() { throw new Error('cannot pause') },
        }] })`,
      'a.test.ts': `import { b } from './contexts'; testContext(b); test.for([1, 2, 3])('%i', (n) => log('ran ' + n))`,
      'b.test.ts': `import { a } from './contexts'
        const app = testContext(a)
        describe('broken', () => {
          beforeEach(async () => { await app.override('x', 'fake'); throw new Error('broken hook') })
          test('x', () => {})
        })
        test('next', () => expect(app.get('holder').x).toBe('real'))`,
    })
    expect(log.join()).toBe(
      'start b,ran 3,close b,built real,start a,built fake,destroyed fake,close a,destroyed real',
    )
    for (const text of [
      'no transaction',
      'did not run the test',
      'onContextPause failed',
      '3 failed | 2 passed',
    ]) {
      expect(output).toContain(text)
    }
  })

  test('a beforeEach that times out while its context starts', async () => {
    const { log, output } = await failing({
      'contexts.ts': `export const a = define('a', { modules: [dynamic('slow', () => sleep(300))] })`,
      'a.test.ts': `import { a } from './contexts'
        describe('slow', () => { beforeEach(() => rebindHolder(a), 20); test('x', () => {}) })
        test('next', async () => { await sleep(600); expect(ContextHolder.peek()).toBeUndefined() })`,
    })
    expect([log, /Tests {2}1 failed \| 1 passed/.test(output)]).toEqual([
      ['start a', 'close a'],
      true,
    ])
  })

  test.for([
    ['with', plugin],
    ['without', {}],
  ] as const)('--bail, %s the plugin', async ([, more]) => {
    const body = (index) => `log('file ${index}'); await sleep(50); expect(${index}).not.toBe(1)`
    const { log } = await failing(
      {
        'contexts.ts': `export const a = define('a')`,
        ...filesOf(8, (index) => fileOn('a', body(index))),
        ...more,
      },
      '--bail=1',
    )
    expect(log).not.toContain('file 7')
    expect([count(log, 'start a'), log.at(-1)]).toEqual([1, 'close a'])
  })

  test('a worker that dies, which is named', async () => {
    const die = `process.kill(process.pid, 'SIGKILL'); await sleep(5000)`
    const { log, output } = await failing({
      ...plugin,
      'contexts.ts': `export const a = define('a')`,
      ...filesOf(3, (index) => fileOn('a', index === 1 ? die : `log('file ${index}')`)),
    })
    expect(output).toMatch(/A worker died while it ran f001.test.ts[^]*ran no close hooks/)
    expect(log).toEqual(['start a', 'file 0', 'start a', 'file 2', 'close a'])
  })

  const interrupted = {
    ...plugin,
    'contexts.ts': `export const a = define('a')`,
    ...filesOf(6, (index) =>
      fileOn('a', `log(process.pid); console.log('running ${index}'); await sleep(400)`),
    ),
  }

  test('a run that is cancelled, as Ctrl+C does in a terminal', async () => {
    const cancel = `reporters: ['default', { onInit(vitest) { this.vitest = vitest }, onUserConsoleLog() { void this.vitest.cancelCurrentRun('keyboard-input') } }]`
    const { log } = await new Project({
      ...interrupted,
      'vitest.config.js': config({ plugin: '', test: cancel }),
    }).run()
    expect([log.length, log.at(-1)]).toEqual([3, 'close a'])
  })

  test('a run that a signal ends, which says what it could not close', async () => {
    let signalled = false
    const watch = (output, child) =>
      (signalled ||= output.includes('running') && child.kill('SIGINT'))
    const { log, code, output } = await new Project(interrupted).vitest(['run'], { watch })
    expect(code).toBe(130)
    expect(output).toMatch(/the run ended while 1 worker was busy.*no close hooks/)
    const isAlive = () => {
      try {
        return (
          process.kill(Number(log[1]), 0) &&
          !/\) Z /.test(readFileSync(`/proc/${log[1]}/stat`, 'utf8'))
        )
      } catch {
        return false
      }
    }
    await expect.poll(isAlive, { timeout: 5000 }).toBe(false)
  })
})

describe('detectStaleBeans', () => {
  const detecting = {
    'contexts.ts': `export class Mailer { #sent = 0; host = 'smtp'; send() { return ++this.#sent } }
      export const shared = new Mailer()
      export const kept = {}
      const parent = define('db', { modules: [dynamic('pool', () => new Mailer())] })
      const ticking = dynamic('ticker', (get) => {
        const mailer = get(Mailer)
        const timer = setInterval(() => mailer.send(), 2)
        return { onContextClose: () => clearInterval(timer) }
      })
      const modules = [constant('x', 1), dynamic(Mailer, (get) => (get('x'), new Mailer())), constant('shared', shared), ticking]
      export const [a, b] = ['a', 'b'].map((name) => define(name, { parent, modules, lazy: (id) => id === 'shared' }))`,
  }
  const on = (name, body) =>
    `import { kept, Mailer, shared } from './contexts'\n${fileOn(name, body)}`
  const swallowed = 'try { kept.mailer.send() } catch (error) { log(error.name) }'

  test.for([
    [
      'another context',
      '',
      'b',
      /belongs to context "a".*not the active one[^]*Active context: "b"/,
    ],
    [
      'a closed context',
      'app.markDirty()',
      'a',
      /which was closed by markDirty\(\) in test "is on a"/,
    ],
    ['an ended layer', `await app.override('x', 2)`, 'a', /in the layer of test "is on a"/],
  ] as const)(
    'fails a test that calls a bean of %s, even if that is swallowed',
    async ([, first, second, message]) => {
      const { log, output } = await failing({
        ...detecting,
        'a.test.ts': on('a', `${first}; kept.mailer = app.get(Mailer)`),
        'b.test.ts': on(second, swallowed),
      })
      expect(log).toContain('StaleBeanError')
      expect(output).toMatch(message)
      expect(output).toMatch(
        /Mailer.send\(\) was called on a stale bean[^]*Built while running: a.test.ts[^]*ContextHolder.lazy/,
      )
      expect(output).toContain('1 failed | 1 passed')
    },
  )

  test('can be turned off', async () => {
    await passing({
      ...detecting,
      'a.test.ts': on('a', `kept.mailer = app.get(Mailer)`),
      'b.test.ts': `setupContexts({ detectStaleBeans: false })\n${on('b', 'kept.mailer.send()')}`,
    })
  })

  test('fails no file for the listener of an earlier file’s context, which a new worker lacks', async () => {
    const { output } = await passing({
      'vitest.config.js': config({ plugin: '', recheck: true, inOrder: true }),
      ...packageOf('bus', {
        'index.js': `import { EventEmitter } from 'node:events'; const bus = new EventEmitter()
          export const on = (listener) => void bus.on('paid', listener), emit = () => bus.emit('paid')`,
      }),
      'contexts.ts': `import { on } from 'bus'
        class Receipts { send() {} }
        const listening = dynamic('receipts', () => {
          const receipts = new Receipts()
          on(() => receipts.send())
          return receipts
        })
        export const [a, b] = ['a', 'b'].map((name) => define(name, { modules: [listening] }))`,
      'a.test.ts': fileOn('a'),
      'b.test.ts': fileOn('b', `;(await import('bus')).emit()`),
    })
    expect(output).toMatch(/sharing is the cause.*StaleBeanError: receipts\.send/)
  })

  test('raises no false alarm, and leaves beans as they are', async () => {
    await passing({
      ...detecting,
      'a.test.ts': on('a', `kept.pool = app.get('pool'); kept.shared = app.get('shared')`),
      'b.test.ts': on(
        'b',
        `kept.pool.send(); kept.shared.send(); await sleep(20)
        expect(app.get('shared')).toBe(shared)
        expect(app.get(Mailer)).toStrictEqual(new Mailer())
        const spy = await app.spy('pool')
        expect([kept.pool.send(), spy.send.mock.calls]).toEqual([2, [[]]])
        await app.override('x', 2); await sleep(10)`,
      ),
      'c.test.ts': `import { shared } from './contexts'; test('no context', () => { shared.send() })`,
    })
  })
})

describe('a worker that is gone before Vitest answers its last call', () => {
  /** The close prints a line. The reporter holds up the main process, and so the answer, until the worker has gone. */
  const closingWith = (ending: string) => ({
    'vitest.config.js': config({ plugin: '', test: `reporters: ['default', './slow.js']` }),
    'slow.js': `import { existsSync } from 'node:fs'
      const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
      export default class {
        onUserConsoleLog() {
          while (!existsSync('leaving')) block(10)
          block(500)
        }
      }`,
    'contexts.ts': `import { writeFileSync } from 'node:fs'
      export const a = define('a', { hooks: [{ async onContextClose() {
        console.log('closing')
        await sleep(200)
        writeFileSync('leaving', '')
        ${ending}
      } }] })`,
    ...filesOf(2, () => fileOn('a')),
  })

  test('has not died, if it has ended as it was asked to', async () => {
    const { log } = await passing(closingWith(''))
    expect(log).toEqual(['start a', 'close a'])
  })

  test('has died, if it was killed', async () => {
    const { output } = await failing(closingWith(`process.kill(process.pid, 'SIGKILL')`))
    expect(output).toMatch(/A worker died while it closed its contexts, after f00\d.test.ts/)
  })
})
