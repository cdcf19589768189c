import { describe, expect, test } from 'vitest'
import { config, execute, filesOf, passing, Project, program } from '../support/project'

const contexts = program('stubbing-start.ts')

const guardedFile = program('stubs-of-start.ts')

const bareFile = `import { bank, bare } from './contexts'
  testContext(bare)
  test('has none of them', () => {
    expect([bank.charge(), String(fetch).includes('offline'), process.env.REGION]).toEqual(['really charged', false, undefined])
  })`

describe('the spies, stubs and mock functions of a start', () => {
  const files = {
    'contexts.ts': contexts,
    ...filesOf(5, (index) => (index === 2 ? bareFile : guardedFile)),
  }

  test.for(['isolated', 'shared'])(
    'are the same for each file of that context, and no other, on %s workers',
    async (how) => {
      const { log } = await passing({
        ...files,
        'vitest.config.js': config({ test: `isolate: ${how === 'isolated'}` }),
      })
      expect(log.filter((line) => line === 'start guarded')).toHaveLength(
        how === 'isolated' ? 4 : 1,
      )
    },
  )

  test('outlast the options that sweep before each test', async () => {
    const test = 'restoreMocks: true, mockReset: true, unstubGlobals: true, unstubEnvs: true'
    const { log } = await passing({ ...files, 'vitest.config.js': config({ test }) })
    expect(log.filter((line) => line === 'start guarded')).toHaveLength(1)
  })

  test('show each file the calls of the start, and end with the context', async () => {
    const sawStart = `import { guarded } from './contexts'
      const app = testContext(guarded)
      test('x', () => expect(app.get('track').mock.calls).toEqual([['started']]))`
    const closing = `import { bank, guarded } from './contexts'
      const app = testContext(guarded)
      test('x', async () => {
        await app.context.close()
        expect([bank.charge(), process.env.REGION]).toEqual(['really charged', undefined])
      })`
    await passing({
      'contexts.ts': contexts,
      ...filesOf(3, (index) => (index === 2 ? closing : sawStart)),
      'vitest.config.js': config({ test: 'clearMocks: false' }),
    })
  })
})

test('a constant mock function shows no calls of a file that restarted its context', async () => {
  const file = `import { a } from './contexts'
    const app = testContext(a)
    test('is blank at first', () => {
      expect([app.get('track').mock.calls.length, app.get('track')()]).toEqual([0, undefined])
      app.get('track').mockReturnValue('this file’s')
      app.markDirty()
    })
    test('is started again', () => {})`
  await passing({
    'contexts.ts': `export const a = define('a', { modules: [constant('track', vi.fn())] })`,
    'vitest.config.js': config({ test: 'clearMocks: false' }),
    ...filesOf(2, () => file),
  })
})

test('a constant mock function answers as the start of each file’s context has told it', async () => {
  const file = (name) => `import { ${name} } from './contexts'
    const app = testContext(${name})
    test('x', () => expect(app.get('who am I')()).toBe('${name}'))`
  await passing({
    'contexts.ts': `const who = vi.fn()
      const telling = (name) => define(name, { modules: [constant('who am I', who)], hooks: [{ onContextStart: () => void who.mockReturnValue(name) }] })
      export const [a, b] = [telling('a'), telling('b')]`,
    ...filesOf(4, (index) => file('ab'[index % 2])),
  })
})

test.for(['mocks: ["bank"]', 'autoMock: true'])('%s is refused outside Vitest', async (option) => {
  const { root } = new Project({
    'main.js': `import 'reflect-metadata'
      import { defineContext, startContext } from 'context-harness'
      await startContext(defineContext({ ${option} })).catch((error) => console.log(error.message))`,
  })
  expect((await execute(process.execPath, ['main.js'], root)).output).toMatch(
    /could not start[^]*only in a test/,
  )
})

test('a suite’s stub and renewal are made again after a restart', async () => {
  await passing({
    'a.test.ts': `const app = testContext(define('a', { modules: [dynamic('bank', () => ({ charge: () => 'real' })), dynamic('cart', () => [])] }), { dirties: 'after-each' })
      beforeAll(async () => {
        ;(await app.stub('bank')).charge.mockReturnValue('stubbed')
        await app.renew('cart')
      })
      test.for([1, 2])('%i', () => expect([app.get('bank').charge(), app.get('cart').push(1)]).toEqual(['stubbed', 1]))`,
  })
})
