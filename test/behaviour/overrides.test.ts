import { AsyncLocalStorage } from 'node:async_hooks'
import { createServer } from 'node:http'
import { ContextHolder, defineContext } from 'context-harness'
import { cacheStats, rebindHolder, testContext } from 'context-harness/vitest'
import { inject, injectable, multiInject, optional } from 'inversify'
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest'
import {
  classOf,
  constant,
  dynamic,
  major,
  moduleOf,
  resolverOf,
  singletons,
  whenNamed,
  whenTagged,
} from '../support/inversify'
import { failureOf, sleep } from '../support/started'

@injectable()
class Mailer {
  #sent = 0
  host = 'smtp'
  flush = () => 'flushed'
  get sent() {
    return this.#sent
  }
  send(text: string) {
    return `${++this.#sent && 'sent'} ${text}`
  }
}

const Billing = classOf('Billing', Mailer)
const Checkout = classOf('Checkout', Billing)
const Unrelated = classOf('Unrelated')
const shop = defineContext({
  name: 'shop',
  modules: [singletons(Mailer, Billing, Checkout, Unrelated)],
})
const mailerOf = (checkout) => checkout.needs[0].needs[0]

describe('an override', () => {
  const app = testContext(shop)
  let shared: any
  beforeAll(() => {
    shared = {
      checkout: app.get(Checkout),
      unrelated: app.get(Unrelated),
      starts: cacheStats().starts,
    }
  })

  test.for([1, 2])('rebuilds its dependants and nothing else, for one test (%i)', async () => {
    expect(app.get(Checkout)).toBe(shared.checkout)
    const fake = await app.override(Mailer, {} as Mailer)
    expect(mailerOf(app.get(Checkout))).toBe(fake)
    expect(mailerOf(app.context.container.get(Checkout))).toBe(fake)
    expect(app.get(Checkout)).toBelongToContext(shop)
    expect(mailerOf(shared.checkout)).toBeInstanceOf(Mailer)
    expect([app.get(Unrelated) === shared.unrelated, cacheStats().starts]).toEqual([
      true,
      shared.starts,
    ])
  })

  test.for([0, '', false, undefined, () => 1, ...(major > 6 ? [null] : [])])(
    'takes the value %s',
    async (value) => {
      await app.override(Mailer, value as any)
      expect(mailerOf(app.get(Checkout))).toBe(value)
    },
  )

  test('can be made twice, and at the same time as another', async () => {
    await app.override(Mailer, 'first' as any)
    await Promise.all([app.override(Mailer, 'second' as any), app.override(Unrelated, 'other')])
    expect([mailerOf(app.get(Checkout)), app.get(Unrelated)]).toEqual(['second', 'other'])
  })

  test('refuses an unbound id, and a value that would be awaited', async () => {
    await expect(app.override('nothing', 1)).rejects.toThrow(
      /Cannot override nothing in context "shop".*not bound/,
    )
    await expect(app.override(classOf('Mailer'), 1)).rejects.toThrow('two copies')
    await expect(
      app.override(Mailer, new Proxy({}, { get: () => () => {} }) as any),
    ).rejects.toThrow('answers `then`')
  })

  describe('made in beforeAll', () => {
    let billing
    beforeAll(async () => {
      await app.override(Mailer, 'suite' as any)
      billing = app.get(Billing)
    })
    afterAll(() => expect(app.get(Mailer)).toBe('suite'))

    test.for([1, 2])('lasts for the suite, under a test’s own (%i)', async () => {
      expect(app.get(Billing)).toBe(billing)
      await app.override(Mailer, 'test' as any)
      expect(mailerOf(app.get(Checkout))).toBe('test')
    })
  })

  test('made in an earlier suite is gone', () => {
    expect(app.get(Checkout)).toBe(shared.checkout)
  })

  describe.concurrent('in concurrent tests', () => {
    beforeEach(({ task }) => app.override(Mailer, task.name as any).then(() => {}))
    test.for([5, 1, 3, 0])('is each test’s own (%i)', async (ms, { task }) => {
      await sleep(ms)
      expect(mailerOf(ContextHolder.get(Checkout))).toBe(task.name)
    })
  })
})

describe('an override reaches a dependant', () => {
  @injectable()
  class ByProperty {
    @inject('x') x
  }
  @injectable()
  class ByOptional {
    constructor(@inject('x') @optional() readonly x) {}
  }
  @injectable()
  class ByMulti {
    constructor(@multiInject('x') readonly all) {}
  }
  const ByAlias = classOf('ByAlias', 'alias')
  const ByTransient = classOf('ByTransient', 'transient')
  const module = moduleOf((bind) => {
    bind('x').toConstantValue('real')
    bind('alias').toService('x')
    bind('transient').to(classOf('Transient', 'x'))
    bind('factory').toFactory((context) => () => resolverOf(context).get('x'))
    if (major > 6)
      bind('resolved')
        .toResolvedValue((x) => ({ x }), ['x'])
        .inSingletonScope()
  })
  const atStart = () => ({
    x: undefined,
    onContextStart() {
      this.x = ContextHolder.get('x')
    },
  })
  const modules = [
    module,
    singletons(ByProperty, ByOptional, ByMulti, ByAlias, ByTransient),
    dynamic('dynamic', (get) => ({ x: get('x') })),
    dynamic('made by factory', (get) => ({ x: get('factory')() })),
    dynamic('holder', () => ({ x: ContextHolder.get('x') })),
    dynamic('async holder', () => sleep(1).then(() => ({ x: ContextHolder.get('x') }))),
    dynamic('at start', atStart),
  ]
  const app = testContext(defineContext({ modules }))
  const field = (id) => () => app.get<any>(id).x
  const ways = {
    property: field(ByProperty),
    'optional dependency': field(ByOptional),
    'multi-injection': () => app.get(ByMulti).all[0],
    alias: () => app.get<any>(ByAlias).needs[0],
    transient: () => app.get<any>(ByTransient).needs[0].needs[0],
    factory: () => app.get<any>('factory')(),
    'factory called while building': field('made by factory'),
    'dynamic value': field('dynamic'),
    'holder look-up': field('holder'),
    'holder look-up after an await': field('async holder'),
    'look-up in onContextStart': field('at start'),
    ...(major > 6 && { 'resolved value': field('resolved') }),
  }

  test.for(Object.keys(ways))('through a %s', async (way) => {
    expect(ways[way]()).toBe('real')
    await app.override('x', 'fake')
    expect(ways[way]()).toBe('fake')
  })

  test('of a transient', async () => {
    await app.override('transient', 'fake')
    expect([app.get('transient'), app.get<any>(ByTransient).needs]).toEqual(['fake', ['fake']])
  })

  test('of an alias, which stands for its target', async () => {
    await app.override('alias', 'fake')
    expect([ways.alias(), app.get('x')]).toEqual(['fake', 'fake'])
  })
})

describe('an override picks its binding', () => {
  const id = Symbol('port')
  const module = moduleOf((bind) => {
    whenNamed(bind(id).toConstantValue(80), 'http')
    whenTagged(bind(id).toConstantValue(443), 'secure', true)
    bind('many').toConstantValue(1)
    bind('many').toConstantValue(2)
    bind('request')
      .toDynamicValue(() => 'real')
      .inRequestScope()
  })
  const parent = defineContext({ modules: [singletons(Mailer, Billing)] })
  const app = testContext(
    defineContext({
      parent,
      modules: [module, singletons(Checkout), dynamic('session', (get) => [get('request')])],
    }),
  )
  const secure = { tag: { key: 'secure', value: true } }

  test('by name or by tag, and leaves the others', async () => {
    await app.override(id, 8080, { name: 'http' })
    expect([app.get(id, { name: 'http' }), app.get(id, secure)]).toEqual([8080, 443])
    await app.override(id, 8443, secure)
    expect(app.get(id, secure)).toBe(8443)
  })

  test('in a parent, whose dependants are rebuilt too', async () => {
    const mailer = await app.mock(Mailer)
    expect(mailerOf(app.get(Checkout))).toBe(mailer)
    expect(app.context.parent.get<any>(Billing).needs[0]).toBe(mailer)
  })

  test('in request scope', async () => {
    await app.override('request', 'fake')
    expect(app.get('session')).toEqual(['fake'])
  })

  test('or refuses an ambiguous one', async () => {
    await expect(app.override('many', 3)).rejects.toThrow(/ambiguous.*\n.*no condition.*Rebind/)
    await expect(app.override(id, 3)).rejects.toThrow(/ambiguous.*\n.*`name` or `tag`/)
  })
})

describe('a lazy bean that is first built under an override', () => {
  const slow = dynamic('pool', () => sleep(5).then(() => ({})))
  const app = testContext(shop.with({ lazy: true, modules: [slow] }))
  const seen = { unrelated: new Set(), pools: new Set() }

  test.for(['fake', undefined, 'fake'])(
    'never takes it into the shared context (%s)',
    async (fake) => {
      if (fake) await app.override(Mailer, fake as any)
      expect(mailerOf(app.get(Checkout))).toEqual(fake ?? expect.any(Mailer))
      expect(seen.unrelated.add(app.get(Unrelated)).size).toBe(1)
    },
  )

  test.concurrent.for([1, 2, 3])(
    'is built once for concurrent tests, if it does not hold it (%i)',
    async (n) => {
      await app.override(Mailer, n as any)
      expect(seen.pools.add(await app.getAsync('pool')).size).toBe(1)
    },
  )
})

describe('a dependant that a concurrent test builds later', () => {
  const app = testContext(shop.with({ lazy: true, profiles: ['late'] }))
  test.concurrent('is hidden from the test with the override', async () => {
    await app.override(Mailer, 'fake' as any)
    await sleep(20)
    expect(mailerOf(app.get(Checkout))).toBe('fake')
  })
  test.concurrent('and is real for the other', async () => {
    await sleep(5)
    expect(mailerOf(app.get(Checkout))).toBeInstanceOf(Mailer)
  })
})

describe('rebuilt beans', () => {
  const log = []
  let holder
  const module = moduleOf((bind) =>
    bind('consumer')
      .toDynamicValue((context) => {
        const queue = resolverOf(context).get('queue')
        if (queue === 'unbuildable') throw new Error('port 80 is taken')
        return {
          queue,
          setApplicationContext() {
            holder = this.queue
          },
          onContextStart() {
            if (queue === 'unstartable') throw new Error('port 80 is taken')
            log.push(`start ${queue}`)
          },
          onContextClose: () => log.push(`close ${queue}`),
        }
      })
      .inSingletonScope()
      .onDeactivation(({ queue }) => void log.push(`destroy ${queue}`)),
  )
  const app = testContext(
    defineContext({
      modules: [constant('queue', 'real'), module, dynamic('app', (get) => [get('consumer')])],
    }),
  )

  test.fails('get their hooks, and end with a test that fails', async () => {
    log.length = 0
    await app.override('queue', 'fake')
    log.push(`static holder has ${holder}`)
    throw new Error('planted')
  })

  test('leave the originals untouched', () => {
    expect(log).toEqual(['start fake', 'static holder has fake', 'close fake', 'destroy fake'])
    expect(holder).toBe('real')
  })

  test.for(['unbuildable', 'unstartable'])(
    'that are %s undo the override, and say what to do',
    async (queue) => {
      await app.override('queue', 'earlier')
      const error = await failureOf(app.override('queue', queue))
      expect(error.message).toMatch(
        /consumer after the override of queue[^]*port 80 is taken[^]*consumer → queue[^]*original is still alive/,
      )
      expect([app.get('queue'), app.get('app')[0].queue, holder]).toEqual([
        'earlier',
        'earlier',
        'earlier',
      ])
    },
  )
})

describe('a server that was already listening', () => {
  const serve = async () => {
    const server = createServer((_, response) =>
      response.end(ContextHolder.get<string>('greeting')),
    )
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
    const url = `http://127.0.0.1:${(server.address() as any).port}`
    return { url, onContextClose: () => void server.close().closeAllConnections() }
  }
  const parent = defineContext({
    modules: [constant('greeting', 'real'), dynamic('server', serve)],
  })
  const app = testContext(defineContext({ parent }))
  const greeting = async () => (await fetch(app.get<any>('server').url)).text()

  test.for(['one', 'two'])('sees the running test’s override (%s)', async (text) => {
    expect(await greeting()).toBe('real')
    await app.override('greeting', text)
    expect(await greeting()).toBe(text)
  })

  describe('with concurrent tests', () => {
    beforeAll(async () => void (await app.override('greeting', 'suite')))
    let answered = 0
    test.concurrent.for(['one', 'two'])('sees the sender’s override (%s)', async (text) => {
      await app.override('greeting', text)
      await sleep(10)
      const answer = await greeting()
      answered++
      await vi.waitUntil(() => answered === 2)
      expect(answer).toBe(text)
    })
  })
})

describe.for([false, true])('a mock (lazy: %s)', (lazy) => {
  const factory = moduleOf((bind) => bind('make').toFactory(() => () => 'real'))
  const app = testContext(
    shop.with({
      lazy,
      profiles: ['mocks'],
      modules: [factory, constant('port', 80), dynamic('clock', () => ({ now: () => 1 }))],
    }),
  )

  test('has a vi.fn for every method, and the bean’s class', async () => {
    const mailer = await app.mock(Mailer)
    mailer.send.mockReturnValue('mocked')
    expect(mailerOf(app.get(Checkout)).send('hi')).toBe('mocked')
    expect([mailer.flush(), mailer.sent, mailer instanceof Mailer]).toEqual([
      undefined,
      undefined,
      true,
    ])
    expect(mailer.send).toHaveBeenCalledWith('hi')
  })

  test('stands in for an object without a class and for a factory, but not for a number', async () => {
    ;(await app.mock<any>('clock')).now.mockReturnValue(2)
    ;(await app.mock<any>('make')).mockReturnValue('fake')
    expect([app.get<any>('clock').now(), app.get<any>('make')()]).toEqual([2, 'fake'])
    await expect(app.mock('port')).rejects.toThrow('it has no methods')
  })
})

describe('a spy', () => {
  Billing.prototype.bill = function () {
    return this.needs[0].send('bill')
  }
  const app = testContext(shop.with({ modules: [constant('frozen', Object.freeze({ run() {} }))] }))

  test.for([1, 2])('calls through on the real bean, and rebuilds nothing (%i)', async () => {
    const [billing, real] = [app.get<any>(Billing), app.get(Mailer)]
    expect(Object.hasOwn(real, 'send')).toBe(false)
    const mailer = await app.spy(Mailer)
    expect([app.get(Billing) === billing, app.get(Mailer) === real, billing.bill()]).toEqual([
      true,
      true,
      'sent bill',
    ])
    expect([mailer.send('direct'), mailer.sent]).toEqual(['sent direct', real.sent])
    expect(mailer.send.mock.calls).toEqual([['bill'], ['direct']])
    expect(await app.spy(Mailer)).toBe(mailer)
  })

  test.concurrent.for(['a', 'b'])('records and stubs for its own test alone (%s)', async (name) => {
    const mailer = await app.spy(Mailer)
    mailer.send.mockReturnValue(name)
    await sleep(5)
    expect(app.get(Mailer).send(name)).toBe(name)
    await sleep(5)
    expect(mailer.send.mock.calls).toEqual([[name]])
  })

  test.for(['first', 'last'])(
    'follows its bean through a rebuild when it comes %s',
    async (when) => {
      const early = when === 'first' && (await app.spy<any>(Billing))
      const mailer = await app.mock(Mailer)
      const billing = early || (await app.spy<any>(Billing))
      app.get<any>(Checkout).needs[0].bill()
      expect(billing.bill).toHaveBeenCalledOnce()
      expect(mailer.send).toHaveBeenCalledOnce()
    },
  )

  test('refuses a frozen bean', async () => {
    await expect(app.spy('frozen')).rejects.toThrow('frozen')
  })
})

describe('perTest', () => {
  const Session = classOf('Session', Mailer)
  const Page = classOf('Page', Session)
  const parent = defineContext({
    modules: [singletons(Mailer, Session, Unrelated)],
    perTest: [Session],
  })
  const app = testContext(defineContext({ parent, modules: [singletons(Page)] }))
  const seen = { pages: new Set(), unrelated: new Set() }
  beforeAll(async () => void (await app.override(Mailer, 'suite' as any)))

  test.concurrent.for([1, 2, 3])(
    'gives each test its own bean and dependants, under a suite’s override (%i)',
    async () => {
      const page = app.get<any>(Page)
      expect(seen.pages.has(page)).toBe(false)
      seen.pages.add(page)
      await sleep(2)
      expect(page.needs[0]).toBe(app.get(Session))
      expect([mailerOf(page), seen.unrelated.add(app.get(Unrelated)).size]).toEqual(['suite', 1])
    },
  )
})

describe('perTest through rebindHolder', () => {
  const base = defineContext({
    modules: [constant('fixed', {}), dynamic('list', () => [])],
    lazy: true,
  })

  test.for([1, 2])(
    'works for a lazy bean, and a predicate passes over constants (%i)',
    async (n) => {
      await rebindHolder(base.with({ perTest: () => true }))
      ContextHolder.get<number[]>('list').push(n)
      expect(ContextHolder.get('list')).toEqual([n])
    },
  )

  test('refuses a listed constant, and an unbound id', async () => {
    await expect(rebindHolder(base.with({ perTest: ['fixed'] }))).rejects.toThrow(
      'a constant cannot be built anew',
    )
    await expect(rebindHolder(base.with({ perTest: ['typo'] }))).rejects.toThrow(/typo.*not bound/)
  })
})

describe('reset', () => {
  const app = testContext(
    shop.with({
      profiles: ['reset'],
      modules: [constant('fixed', {}), dynamic('both', (get) => [get(Billing), get('fixed')])],
    }),
  )
  let after

  test('rebuilds a bean and its dependants in place, in a live layer too', async () => {
    await app.override('fixed', 'fake')
    const before = {
      mailer: app.get(Mailer),
      billing: app.get(Billing),
      unrelated: app.get(Unrelated),
    }
    await app.context.reset(Billing)
    after = app.get(Billing)
    expect([
      after === before.billing,
      app.get(Mailer) === before.mailer,
      app.get(Unrelated) === before.unrelated,
    ]).toEqual([false, true, true])
    expect([
      app.get<any>(Checkout).needs[0] === after,
      app.get('both')[0] === after,
      app.get('both')[1],
    ]).toEqual([true, true, 'fake'])
  })

  test('lasts beyond the test, and refuses a constant', async () => {
    expect(app.get('both')[0]).toBe(after)
    await expect(app.context.reset('fixed')).rejects.toThrow('a constant cannot be built anew')
  })
})

describe('events', () => {
  const heard = []
  const app = testContext(
    defineContext({
      modules: [dynamic('listener', () => ({ onContextEvent: (event) => void heard.push(event) }))],
    }),
  )

  test.concurrent.for([1, 2])('are those that this test published (%i)', async (n) => {
    await app.context.publish({ n })
    await sleep(3)
    expect(app.events).toEqual([{ n }])
  })

  test('go to a listener’s mock in its place', async () => {
    const listener = await app.mock<any>('listener')
    await app.context.publish({ n: 3 })
    expect(listener.onContextEvent).toHaveBeenCalledOnce()
    expect(heard).not.toContainEqual({ n: 3 })
  })
})

describe('aroundTest', () => {
  const storage = new AsyncLocalStorage<string[]>()
  const wrap = (name) => ({
    aroundTest: (run) => storage.run([...(storage.getStore() ?? []), name], run),
  })
  const parent = defineContext({ hooks: [wrap('parent')] })
  testContext(
    defineContext({ parent, hooks: [wrap('listed')], modules: [constant('bean', wrap('bean'))] }),
  )
  let inHook
  beforeEach(() => void (inHook = storage.getStore()))

  test('wraps the test and its hooks, the parent’s outermost', () => {
    expect(storage.getStore()).toEqual(['parent', 'listed', 'bean'])
    expect(inHook).toEqual(storage.getStore())
  })

  test('of a context that the test binds itself lasts until that is undone', async () => {
    const steps: string[] = []
    const aroundTest = async (run) => void (steps.push('enter'), await run(), steps.push('leave'))
    const undo = await rebindHolder(defineContext({ hooks: [{ aroundTest }] }))
    steps.push('test')
    await undo()
    expect(steps).toEqual(['enter', 'test', 'leave'])
  })
})
