// No real code runs behind a double: not an outer context's, and not that of a test that has timed out.
import { describe, expect, test } from 'vitest'
import { failing, passing } from '../support/project'

describe('an outer context is paused while an inner one is active', () => {
  const contexts = {
    'contexts.ts': `export const db = defineContext(logged('db', { pauses: true }))
      export const outer = defineContext({ ...logged('outer', { pauses: true }), parent: db })
      export const inner = defineContext({ ...logged('inner', { pauses: true }), parent: db })`,
  }
  const story = async (body: string) => {
    const { log } = await passing({
      ...contexts,
      'a.test.ts': `import { inner, outer } from './contexts'
        testContext(outer)
        test('before', () => log('before'))
        ${body}
        test('after', () => log('after'))
        afterAll(() => log('afterAll'))`,
    })
    return log.slice(log.indexOf('before') + 1, log.indexOf('afterAll')).join(', ')
  }

  test('in a suite, and their common parent goes on', async () => {
    expect(
      await story(`describe('s', () => { testContext(inner); test('x', () => log('x')) })`),
    ).toBe('pause outer, start inner, x, pause inner, resume outer, after')
  })

  test('in a single test', async () => {
    expect(await story(`test('x', async () => { await rebindHolder(inner); log('x') })`)).toBe(
      'pause outer, start inner, x, pause inner, resume outer, after',
    )
  })

  test('but not while a concurrent test is running on it', async () => {
    const told =
      await story(`const { aroundAll } = await import('vitest'); let done; const ended = new Promise((resolve) => (done = resolve))
      describe.concurrent('both', () => {
        test('on outer', () => ended)
        describe('s', () => { aroundAll((run) => sleep(50).then(run)); describe('t', () => { testContext(inner); test('x', () => { log('x'); done() }) }) })
      })`)
    expect(told).toMatch(/^start inner, x/)
  })
})

describe('a test that has timed out', () => {
  const late = (double: string, call: string, hook = 'test') => ({
    'a.test.ts': `class Mailer { send() { log('real mail') } }
      const app = testContext(defineContext({
        modules: [dynamic(Mailer, () => new Mailer()), dynamic('cart', () => [])],
        perTest: ['cart'],
      }))
      let goOn, wentOn
      const next = new Promise((resolve) => (goOn = resolve)), done = new Promise((resolve) => (wentOn = resolve))
      const body = async () => {
        const mailer = app.get(Mailer)
        await ${double}
        await next
        try { ${call} } catch (error) { log(error.message) }
        wentOn()
      }
      describe('slow', () => {
        ${hook === 'test' ? `test('x', body, 30)` : `${hook}(body, 30); test('x', () => {})`}
      })
      test('next', async () => {
        goOn(); await done
        expect(app.get('cart')).toEqual([])
        app.get(Mailer).send()
      })`,
  })

  test.for([
    ['the bean that it had stubbed', late('app.stub(Mailer)', 'mailer.send()')],
    ['the bean that it had mocked', late('app.mock(Mailer)', 'app.get(Mailer).send()')],
    ['the next test’s `perTest` bean', late('0', `ContextHolder.get('cart').push(1)`)],
    ['a stubbed bean from a hook', late('app.stub(Mailer)', 'mailer.send()', 'beforeAll')],
  ] as const)('is refused %s', async ([, files]) => {
    const { log, output } = await failing(files)
    expect(log, output).toEqual([
      expect.stringMatching(/has timed out, so it was refused/),
      'real mail',
    ])
    expect(output).toMatch(/Tests .*1 passed/)
  })
})

test('a timer that a finished test has left behind serves the running test', async () => {
  await passing({
    'a.test.ts': `const app = testContext(defineContext({ modules: [constant('who', 'real')] }))
      let seen, timer
      test('leaves', () => void (timer = setInterval(() => (seen = ContextHolder.get('who')), 1)))
      test('next', async () => {
        await app.override('who', 'next')
        await vi.waitUntil(() => seen === 'next')
        clearInterval(timer)
      })`,
  })
})

test('with `lazy`, a restore drops a singleton that only an earlier file had built', async () => {
  const file = `import { a } from './contexts'
    const app = testContext(a)
    test('x', () => {
      const { container } = app.context
      container.snapshot()
      container.get('cart').push(1)
      container.restore()
      expect(container.get('cart')).toEqual([])
    })`
  await passing({
    'contexts.ts': `export const a = defineContext({ modules: [dynamic('cart', () => [])], lazy: true })`,
    'a.test.ts': `import { a } from './contexts'; const app = testContext(a); test('builds', () => void app.get('cart'))`,
    'b.test.ts': file,
  })
})
