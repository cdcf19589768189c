// The ways in which a call could get past a double, or a double could outlast its test.
import { EventEmitter, once } from 'node:events'
import { createServer } from 'node:net'
import { runInNewContext } from 'node:vm'
import { ContextHolder, defineContext, StaleBeanError, startContext } from 'context-harness'
import { cachedContext, rebindHolder, testContext } from 'context-harness/vitest'
import express from 'express'
import Fastify from 'fastify'
import { Container, inject, injectable } from 'inversify'
import {
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest'
import { constant, dynamic, moduleOf, resolverOf, singletons, sync } from '../support/inversify'
import { failureOf, silenceNotices, sleep } from '../support/started'

const real: string[] = []
beforeEach(() => void (real.length = 0))

const on = (...modules) => testContext(defineContext({ modules }))
const doing = (what: string) => () => (real.push(what), 'real')

/** Ticks until its context closes. */
function ticking(tick: () => unknown, more = {}) {
  const timer = setInterval(tick, 1)
  return { onContextClose: () => clearInterval(timer), ...more }
}

describe('the objects that a bean owns', () => {
  class Resource {
    constructor(readonly what: string) {}
    create() {
      return doing(this.what)()
    }
  }
  class Payments {
    charges = new Resource('charge')
    checkout = { sessions: new Resource('session') }
    frozen = Object.freeze({ create: doing('frozen') })
    http = Object.assign(doing('http'), { post: doing('post') })
    options = { retries: 2 }
    #refunds = new Resource('refund')
    #payouts: Resource | undefined
    pool
    constructor(readonly database) {
      this.pool = database.pool
    }
    get refunds() {
      return this.#refunds
    }
    get payouts() {
      return (this.#payouts ??= new Resource('payout'))
    }
  }
  const app = on(
    dynamic('database', () => ({ pool: { query: doing('query') }, ping: doing('ping') })),
    dynamic(Payments, (get) => new Payments(get('database'))),
    dynamic('till', (get) => ({ charges: get(Payments).charges, refunds: get(Payments).refunds })),
  )
  const callsOn = (payments) => [
    payments.charges.create,
    payments.checkout.sessions.create,
    payments.frozen.create,
    payments.http,
    payments.http.post,
    payments.refunds.create,
    payments.payouts.create,
  ]
  const callAll = (payments = app.get(Payments)) => [
    payments.charges.create(),
    payments.checkout.sessions.create(),
    payments.frozen.create(),
    payments.http(),
    payments.http.post(),
    payments.refunds.create(),
    payments.payouts.create(),
  ]

  test('answer for a stub', async () => {
    const payments = await app.stub(Payments)
    payments.checkout.sessions.create.mockReturnValue('stubbed')
    expect(callAll().slice(0, 2)).toEqual([undefined, 'stubbed'])
    expect([
      real,
      callsOn(payments)
        .map(({ mock }) => mock.calls.length)
        .join(''),
    ]).toEqual([[], '1111111'])
  })

  test('are recorded by a spy, and are as before in its next test', async () => {
    const payments = await app.spy(Payments)
    expect(new Set(callAll())).toEqual(new Set(['real']))
    expect(
      callsOn(payments)
        .map(({ mock }) => mock.calls.length)
        .join(''),
    ).toBe('1111111')
    expect(payments.options).toBe(app.get(Payments).options)
  })

  test('are stubbed for a dependant that took them earlier, and for no other bean’s', async () => {
    const till = app.get<any>('till')
    await app.stub(Payments)
    till.charges.create()
    till.refunds.create()
    app.get(Payments).database.ping()
    app.get<any>('database').pool.query()
    expect(real).toEqual(['ping', 'query'])
  })

  test('are fenced after an override', async () => {
    const till = app.get<any>('till')
    await app.override(Payments, { charges: { create: () => 'fake' } } as any)
    expect([till.charges.create(), real]).toEqual(['fake', []])
    expect(() => till.refunds.create()).toThrow('Payments.refunds.create() was called, but')
  })
})

describe('a bean that cannot be patched', () => {
  const fakes = { function: () => 'fake', other: { send: () => 'fake' } }
  const kinds = {
    function: doing('mail'),
    frozen: Object.freeze({ send: doing('mail') }),
    proxy: new Proxy(
      {},
      {
        get: (_, key) =>
          key === 'send' || key === 'contextHarnessProbe' ? doing('mail') : undefined,
      },
    ),
  }
  const call = (mail) => (typeof mail === 'function' ? mail() : mail.send())

  describe.for(Object.keys(kinds))('(%s)', (kind) => {
    const fake = fakes[kind] ?? fakes.other
    const using = (build) =>
      rebindHolder(
        defineContext({
          modules: [
            constant('mail', kinds[kind]),
            dynamic('user', (get) => build(get('mail'), get)),
            dynamic('bus', () => ({ handlers: [] })),
          ],
        }),
      )
    const app = on()
    const inClosure = (mail) => () => call(mail)

    test('is fenced in a field, for a timer too', async () => {
      silenceNotices()
      await using((mail) => {
        const self = { mail, run: () => call(self.mail) }
        return Object.assign(
          self,
          ticking(() => self.run()),
        )
      })
      const old = app.get<any>('user')
      await app.override('mail', fake)
      real.length = 0
      await sleep(5)
      expect([old.run(), real]).toEqual(['fake', []])
      app.markDirty()
    })

    const bus = new EventEmitter()
    test.for([
      ['an interval', (mail) => ticking(inClosure(mail))],
      ['a listener', (mail) => void bus.on('paid', inClosure(mail))],
      ['a callback in another bean', (mail, get) => void get('bus').handlers.push(inClosure(mail))],
    ] as const)('is refused if %s has it in a closure', async ([, build]) => {
      await using(build)
      await expect(app.override('mail', fake)).rejects.toThrow(
        /Cannot replace mail .*user could still call the real one[^]*onContextPause[^]*`mocks`/,
      )
      expect(app.get('mail')).toBe(kinds[kind])
      app.markDirty()
    })

    test('can be replaced while such a closure cannot run, and not once the test has fetched it', async () => {
      const undo = await using((mail) => ({ run: inClosure(mail) }))
      const { context } = app
      await app.override('mail', fake)
      expect(app.get<any>('user').run()).toBe('fake')
      await undo()
      await rebindHolder(context)
      app.get('user')
      await expect(app.override('mail', fake)).rejects.toThrow(
        'Fetch beans after the double is made',
      )
    })

    test('can be replaced if that timer is paused, as the error advises', async () => {
      await using((mail) => {
        const timer = ticking(inClosure(mail))
        return { ...timer, onContextPause: timer.onContextClose }
      })
      await app.override('mail', fake)
      real.length = 0
      await sleep(5)
      expect(real).toEqual([])
      app.markDirty()
    })
  })
})

describe.for([
  ['a server', (send) => createServer(send)],
  ['Express', (send) => express().use('/mail', express.Router().post('/', send))],
  [
    'Fastify',
    async (send) => {
      const server = Fastify().post('/', send)
      await server.ready()
      return { server }
    },
  ],
  ['a bound function', (send) => ((call) => call()).bind(null, send)],
] as const)('a method that a dependant has handed to %s', ([, build]) => {
  const app = on(
    dynamic('mailer', () => ({ send: doing('mail') })),
    dynamic('web', (get) => build(get('mailer').send)),
  )

  test('cannot be stubbed, but a mock gives a new dependant', async () => {
    await expect(app.stub('mailer')).rejects.toThrow(/web keeps mailer\.send[^]*app\.mock/)
    await app.mock('mailer')
  })

  test('cannot be mocked once the test has fetched that dependant', async () => {
    app.get('web')
    await expect(app.mock('mailer')).rejects.toThrow(/web could still call the real one/)
  })
})

describe('a whole bean that a dependant has handed to a server', () => {
  const app = on(
    dynamic('mailer', () => ({ send: doing('mail') })),
    dynamic('web', (get) => Object.assign(createServer(), { mailer: get('mailer') })),
  )

  test('is stubbed there too', async () => {
    await app.stub('mailer')
    app.get<any>('web').mailer.send()
    expect(real).toEqual([])
  })
})

describe('the fence', () => {
  const both = { send: doing('both') }
  const bus = new EventEmitter()
  const app = on(
    constant('left', both),
    constant('right', both),
    dynamic('user', (get) => ({ left: get('left') })),
    dynamic('mailer', () => ({ send: doing('mail') })),
    dynamic('listener', (get) => void bus.on('paid', get('mailer').send)),
  )

  test('leaves an object that is bound to two ids real for the other one', async () => {
    const user = app.get<any>('user')
    await app.override('left', { send: () => 'fake' })
    expect([user.left.send(), app.get<any>('right').send()]).toEqual(['fake', 'real'])
  })

  test('refuses a mock if a real method is itself a listener', async () => {
    await expect(app.mock('mailer')).rejects.toThrow(/listener could still call[^]*mailer\.send/)
  })
})

describe('after a rebind by hand', () => {
  const app = on(
    dynamic('mailer', () => ({ send: doing('mail') })),
    dynamic('consumer', (get) => {
      const mailer = get('mailer')
      return ticking(() => mailer.send())
    }),
    constant('notify', doing('notify')),
    dynamic('alarm', (get) => {
      const notify = get('notify')
      const timer = setInterval(() => notify(), 60_000)
      return { onContextClose: () => clearInterval(timer) }
    }),
  )

  test('an old dependant’s timer calls the new bean', async () => {
    silenceNotices()
    const send = vi.fn()
    sync(app.context.container, 'rebind', 'mailer').toConstantValue({ send })
    real.length = 0
    await vi.waitUntil(() => send.mock.calls.length > 2, { interval: 2 })
    expect(real).toEqual([])
  })

  test('and the real one in the next test', () =>
    vi.waitUntil(() => real.length > 0, { interval: 2 }))

  test('a function that such a timer has is refused', () => {
    const { container } = app.context
    sync(container, 'unbind', 'notify')
    expect(() => container.bind('notify').toConstantValue(() => {})).toThrow(
      /alarm could still call the real one[^]*app\.override/,
    )
    app.markDirty()
  })
})

describe('a stub never rebuilds', () => {
  @injectable()
  class Logins {
    constructor(@inject('hasher') readonly hasher) {}
    check(row, given) {
      return this.hasher.same(given, row.hash)
    }
  }
  const app = on(
    dynamic('hasher', () => ({ hash: doing('hash'), same: doing('same') })),
    singletons(Logins),
    dynamic('mailer', () => ({ send: doing('mail') })),
    dynamic('bell', (get) => {
      const { send } = get('mailer')
      return { ring: () => send() }
    }),
  )

  test('a dependant whose source has a method’s name', async () => {
    const logins = app.get(Logins)
    await app.stub('hasher')
    expect(app.get(Logins)).toBe(logins)
  })

  test('and is refused if a closure has the method, with advice that works', async () => {
    await expect(app.stub('mailer')).rejects.toThrow(
      /bell keeps mailer\.send in a closure.*app\.mock/,
    )
    expect(app.get<any>('mailer').send()).toBe('real')
    const mailer = await app.mock<any>('mailer')
    app.get<any>('bell').ring()
    expect([real, mailer.send.mock.calls]).toEqual([['mail'], [[]]])
  })
})

describe('what a bean has looked up late and kept', () => {
  class InField {
    mailer
    nag() {
      return (this.mailer ??= ContextHolder.get('mailer')).send()
    }
  }
  class InPrivate {
    #mailer
    nag() {
      return (this.#mailer ??= ContextHolder.container.get('mailer')).send()
    }
  }
  const inClosure = (mailer?) => ({ nag: () => (mailer ??= ContextHolder.get('mailer')).send() })
  class Quotes {
    tax
    nag() {
      return (this.tax ??= ContextHolder.get('tax')) === 21 ? 'real' : 'fake'
    }
  }
  const makers = {
    field: () => new InField(),
    private: () => new InPrivate(),
    closure: () => inClosure(),
    number: () => new Quotes(),
    bound(send?) {
      const bind = (mailer) => mailer.send.bind(mailer)
      return { nag: () => (send ??= bind(ContextHolder.get('mailer')))() }
    },
  }
  const app = on(
    dynamic('mailer', () => ({ send: doing('mail') })),
    constant('tax', 21),
    dynamic('bystander', () => ({ nag: () => ContextHolder.get<any>('mailer').send() })),
    ...Object.entries(makers).map(([id, make]) => dynamic(id, () => make())),
  )
  const nagAll = () => [...Object.keys(makers), 'bystander'].map((id) => app.get<any>(id).nag())
  let bystander
  beforeAll(() => void (bystander = app.get('bystander')))

  test('is the double in one test', async () => {
    ;(await app.mock<any>('mailer')).send.mockReturnValue('fake')
    await app.override('tax', 9)
    expect(new Set(nagAll())).toEqual(new Set(['fake']))
  })

  test('and the real bean in the next', () => {
    expect(new Set(nagAll())).toEqual(new Set(['real']))
    expect(app.get('bystander')).toBe(bystander)
  })

  test('gives way to a later double', async () => {
    await app.mock('mailer')
    nagAll()
    expect(real).toEqual([])
  })
})

describe('a lazy bean', () => {
  const read = () => ({ seen: process.env.LAZY_URL ?? (atob('') || Math.hypot(0) || 'real') })
  const ways = {
    stubEnv: () => (vi.stubEnv('LAZY_URL', 'fake'), vi.unstubAllEnvs),
    variable: () => ((process.env.LAZY_URL = 'fake'), () => delete process.env.LAZY_URL),
    stubGlobal: () => (vi.stubGlobal('atob', () => 'fake'), vi.unstubAllGlobals),
    spy: () => vi.spyOn(Math, 'hypot').mockReturnValue('fake' as any).mockRestore,
  }
  const modules = [...Object.keys(ways), 'plain'].map((id) => dynamic(id, read))
  const app = testContext(defineContext({ modules, lazy: true }))

  describe.for(Object.keys(ways))('that is built under a stub (%s)', (id) => {
    test('has it in that test', () => {
      const undo = ways[id]()
      onTestFinished(() => void undo())
      expect(app.get(id)).toEqual({ seen: 'fake' })
    })
    test('and not in the next', () => expect(app.get(id)).toEqual({ seen: 'real' }))
  })

  let first
  test.for([1, 2])('is shared otherwise (%i)', () =>
    expect(app.get('plain')).toBe((first ??= app.get('plain'))),
  )
})

describe.for(['plain', 'context'])('snapshot and restore, in a %s container', (kind) => {
  const container = new Container()
  const modules = [
    dynamic('cart', () => []),
    dynamic('till', (get) => ({ cart: get('cart') })),
    dynamic('early', () => []),
    dynamic('async', async () => []),
  ]
  sync(container, 'load', ...modules)
  if (kind === 'context') testContext(defineContext({ container }))
  beforeAll(() => void container.get('early'))
  beforeEach(() => container.snapshot())
  afterEach(() => container.restore())

  test.for([0, 1, 1])('give a new asynchronous singleton (%#)', async (count) => {
    const items = await container.getAsync<any>('async')
    expect(items.push(...Array.from({ length: count }))).toBe(count)
  })

  test.for([1, 2])(
    'give new singletons, but for those that were asked for before (%i)',
    (round) => {
      expect(container.get<any>('till').cart.push('tea')).toBe(1)
      expect(container.get('cart')).toEqual(['tea'])
      expect(container.get<any>('early').push('tea')).toBe(round)
    },
  )
})

describe('a server', () => {
  const pool = { end: vi.fn() }
  const server = (closes) =>
    moduleOf((bind) =>
      bind('server')
        .toDynamicValue(async (context) => {
          const get = (id) => resolverOf(context).get(id)
          const listener = createServer().listen(0, '127.0.0.1')
          const held = [get('mailer'), get('pool')]
          await once(listener, 'listening')
          return { listener, held }
        })
        .inSingletonScope()
        .onDeactivation(({ listener, held }) => void (listener.close(), closes(held[1]))),
    )
  const base = [
    dynamic('mailer', () => ({ send() {} })),
    dynamic('pool', () => ({ end: () => pool.end() })),
  ]
  const app = on(
    ...base,
    server(() => {}),
  )

  test('is not built again after a snapshot', () => {
    const { container } = app.context
    container.snapshot()
    expect(container.get<any>('server').listener.listening).toBe(true)
  })

  test('whose copy would end a shared pool is stopped, and told so', async () => {
    const context = await startContext(
      defineContext({ modules: [...base, server((held) => held.end())] }),
    )
    const undo = await rebindHolder(context)
    await app.mock('mailer')
    expect((await failureOf(undo())).message).toMatch(
      /copy of server .* calls end\(\) on pool[^]*onDeactivation/,
    )
    expect(pool.end).not.toHaveBeenCalled()
    await context.close()
    expect(pool.end).toHaveBeenCalledOnce()
  })
})

describe('a bean that binds others as it is built', () => {
  const routes = dynamic('routes', () => {
    const { container } = ContextHolder
    container
      .bind('route')
      .toDynamicValue(() => [ContextHolder.get('mailer')])
      .inSingletonScope()
    return container.getAll('route')
  })
  const app = on(
    dynamic('mailer', () => ({ send() {} })),
    routes,
  )

  test.for(['mock', 'renew', 'get'])('binds them once each time (%s)', async (how) => {
    await app.renew('mailer')
    await app[how]('mailer')
    expect(app.get<any>('routes')).toHaveLength(1)
    expect(app.getAll('route')).toHaveLength(1)
  })
})

describe('with no option set', () => {
  class Mailer {
    onPaid = () => {}
    send() {}
  }
  const logger = new Mailer()
  const modules = [dynamic(Mailer, () => new Mailer())]
  const made = moduleOf((bind) => bind('made').toConstantValue(new Mailer()))
  const named = moduleOf((bind) => bind('logger').toConstantValue(logger))
  const one = defineContext({ modules: [...modules, made, named, dynamic('same', () => logger)] })
  const kept: any = {}

  describe('the beans of the active context', () => {
    const app = testContext(one)
    test('are as a plain container makes them', async () => {
      Object.assign(kept, { mailer: app.get(Mailer), made: app.get('made') })
      expect(Reflect.ownKeys(kept.mailer)).toEqual(['onPaid'])
      kept.onPaid = kept.mailer.onPaid
      kept.mock = await app.mock(Mailer)
    })
  })

  describe('a call from another context', () => {
    testContext(defineContext({ modules }))
    const thrown = []
    test.fails.for(['mailer', 'made', 'mock'])(
      'on a stale bean fails its test, caught or not (%s)',
      (name) => {
        try {
          kept[name].send()
        } catch (error) {
          thrown.push(error)
        }
      },
    )
    test('with an error of its own', () =>
      expect(thrown.map((error) => error instanceof StaleBeanError)).toEqual([true, true, true]))
    test('is fine on an object of a module’s own, and on a context that the test has asked for', async () => {
      logger.send()
      await cachedContext(one)
      kept.mailer.send()
      expect(kept.mailer.onPaid).toBe(kept.onPaid)
    })
  })

  test('a test can still call a bean whose context it has closed', async () => {
    const context = await startContext(defineContext({ modules }))
    const mailer = context.get(Mailer)
    await context.close()
    expect(() => mailer.send()).not.toThrow()
  })
})

test('a start that fails names each broken bean once, with a line that mends it', async () => {
  const broken = (id) => dynamic(id, () => JSON.parse(`{ ${String(id)}`))
  const BROKER = Symbol('broker')
  const modules = [
    broken('mailer'),
    dynamic('till', (get) => get('mailer')),
    dynamic('fine', () => 1),
    broken(BROKER),
  ]
  const { message } = await failureOf(startContext(defineContext({ modules })))
  expect(message.match(/uilding \w+ failed/g)).toEqual([
    'uilding mailer failed',
    'uilding broker failed',
  ])
  const [, line] = /^ +lazy: (.*),$/m.exec(message)
  const context = await startContext(defineContext({ modules, lazy: runInNewContext(line) }))
  expect(context.get('fine')).toBe(1)
  await context.close()
})

describe('contexts that want one port', () => {
  let port = 0
  const listening = (name) =>
    defineContext({
      modules: [
        dynamic('server', async () => {
          const server = createServer().listen(port, '127.0.0.1')
          await once(server, 'listening')
          ;({ port } = server.address() as any)
          return { name, onContextClose: () => once(server.close(), 'close') }
        }),
      ],
    })
  const app = testContext(listening('outer'), { dirties: 'after-all' })
  const serves = (name) => () => expect(app.get<any>('server').name).toBe(name)

  test('take turns: the outer one', serves('outer'))
  describe.for(['first', 'second'])('the %s inner one', (name) => {
    testContext(listening(name))
    test('gets it', serves(name))
  })
  test('and the outer one again', serves('outer'))
})
