import { EventEmitter } from 'node:events'
import { ContextHolder, defineContext } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import { Container, inject, injectable, postConstruct, preDestroy } from 'inversify'
import {
  afterAll,
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  onTestFinished,
  test,
  vi,
} from 'vitest'
import { classOf, constant, dynamic, moduleOf, singletons, sync } from '../support/inversify'
import { failureOf, sleep } from '../support/started'

const reallySent: string[] = []
const notices: string[] = []
beforeAll(() => {
  const { warn } = console
  console.warn = (text) => void notices.push(text)
  return () => void (console.warn = warn)
})
beforeEach(() => {
  reallySent.length = notices.length = 0
})

@injectable()
class Transport {
  close() {
    reallySent.push('close')
  }
}

@injectable()
class Mailer extends Transport {
  #sent = reallySent
  send(text: string) {
    this.#sent.push(text)
    return 'real'
  }
  notify = (text: string) => void this.#sent.push(text)
}

@injectable()
class Signup {
  constructor(@inject(Mailer) readonly mailer: Mailer) {}
  run(text = 'welcome') {
    return this.mailer.send(text)
  }
}

const contextOf = (...types) => defineContext({ modules: [singletons(Mailer, Signup, ...types)] })

function consumerOf(queue: string[]) {
  @injectable()
  class Consumer {
    #timer: NodeJS.Timeout
    constructor(@inject(Mailer) readonly mailer: Mailer) {}
    @postConstruct() start() {
      this.#timer = setInterval(() => queue.length && this.mailer.send(queue.shift()), 1)
    }
    @preDestroy() stop() {
      clearInterval(this.#timer)
    }
  }
  return Consumer
}

describe('the fence', () => {
  describe.for(['Singleton', 'Transient'])('around a %s that a polling consumer holds', (scope) => {
    const queue = []
    const Consumer = consumerOf(queue)
    const mail = moduleOf((bind) => bind(Mailer).toSelf()[`in${scope}Scope`]())
    const app = testContext(defineContext({ modules: [mail, singletons(Consumer)] }))
    const drain = async () => {
      queue.push(...'abcdefghij'.split(''))
      await vi.waitUntil(() => queue.length === 0, { interval: 2 })
    }

    test('sends every call to the mock, with one notice', async () => {
      const mailer = await app.mock(Mailer)
      await drain()
      expect([reallySent, mailer.send.mock.calls.length]).toEqual([[], 10])
      expect(notices).toEqual([
        expect.stringMatching(/Mailer\.send\(\)[^]*onContextPause[^]*app\.stub/),
      ])
    })

    test('and to an override, even in a test that has the consumer and the real bean', async () => {
      app.get(Consumer)
      app.get(Mailer)
      const send = vi.fn()
      await app.override(Mailer, { send } as any)
      await drain()
      expect([reallySent, send.mock.calls.length, notices]).toEqual([[], 10, []])
    })

    test('is gone in the next test', async () => {
      await drain()
      expect(reallySent).toHaveLength(10)
    })
  })

  describe('and a dependant that was fetched earlier', () => {
    const app = testContext(contextOf())
    let real: Mailer
    let looks
    test('(a test that keeps the real bean for the others)', () => {
      real = app.get(Mailer)
      looks = Object.getOwnPropertyDescriptors(real)
      expect(Object.keys(looks)).toEqual(['notify'])
    })

    test('sends its calls to a mock: inherited methods and own ones too', async () => {
      const { mailer: held } = app.get(Signup)
      const mailer = await app.mock(Mailer)
      mailer.send.mockReturnValue('mocked')
      expect([held.send('a'), held.close(), held.notify('b')]).toEqual([
        'mocked',
        undefined,
        undefined,
      ])
      expect([reallySent, mailer.close.mock.calls, mailer.notify.mock.calls]).toEqual([
        [],
        [[]],
        [['b']],
      ])
    })

    test('leaves the bean as it was', () =>
      expect(Object.getOwnPropertyDescriptors(real)).toEqual(looks))

    test('and to an override, while the test itself can still call the real bean', async () => {
      const [signup, mine] = [app.get(Signup), app.get(Mailer)]
      await app.override(Mailer, { send: () => 'fake' } as any)
      expect([signup.run(), app.get(Signup).run(), mine.send('a')]).toEqual([
        'fake',
        'fake',
        'real',
      ])
      expect(notices).toEqual([])
    })

    test.for(['holder', 'container', 'getAsync'])(
      'lets a test call the real bean that it had from the %s',
      async (way) => {
        const ways = {
          holder: () => ContextHolder.get(Mailer),
          container: () => app.context.container.get(Mailer),
          getAsync: () => app.getAsync(Mailer),
        }
        const mine = await ways[way]()
        await app.mock(Mailer)
        expect([mine.send('a'), notices]).toEqual(['real', []])
      },
    )

    test('lets a replacement hand a call on, after an await too', async () => {
      const send = vi.fn(async (text) => (await Promise.resolve(), real.send(`[${text}]`)))
      await app.override(Mailer, { send } as any)
      expect(
        await Promise.all<unknown>([app.get<any>(Signup).run('a'), (real as any).send('b')]),
      ).toEqual(['real', 'real'])
      const mailer = await app.mock<any>(Mailer)
      mailer.send.mockImplementation((text) => real.send(`(${text})`))
      app.get(Signup).run('c')
      expect([reallySent, send.mock.calls.length]).toEqual([['[a]', '[b]', '(c)'], 2])
    })

    test('says so if the replacement lacks the method', async () => {
      await app.override(Mailer, {} as any)
      expect(() => real.send('a')).toThrow(/Mailer\.send\(\) was called.*no such method.*app\.mock/)
    })

    test.concurrent.for(['a', undefined, 'b'])(
      'answers each concurrent test for itself (%s)',
      async (name) => {
        const signup = app.get(Signup)
        if (name) (await app.mock(Mailer)).send.mockReturnValue(name)
        await sleep(3)
        expect(signup.run()).toBe(name ?? 'real')
      },
    )

    describe('under a suite that looked the real bean up', () => {
      beforeAll(() => void app.get(Mailer))
      test('lets its tests call that', async () => {
        await app.mock(Mailer)
        expect(real.send('a')).toBe('real')
      })
    })
  })

  describe('and the real bean itself', () => {
    const log = []
    class Pool {
      #timer
      onContextStart() {
        this.#timer = setInterval(() => this.note('tick'), 1)
      }
      onContextPause() {
        this.note('pause')
      }
      onContextClose() {
        clearInterval(this.#timer)
      }
      note(what) {
        log.push(what)
      }
    }
    const app = testContext(defineContext({ modules: [dynamic('pool', () => new Pool())] }))

    test('leaves its timers and its hooks alone', async () => {
      const pool = await app.mock<Pool>('pool')
      expect(log.splice(0)).toContain('pause')
      await vi.waitUntil(() => log.includes('tick'), { interval: 2 })
      expect(pool.note).not.toHaveBeenCalled()
    })
  })

  describe('and a method that a dependant has kept', () => {
    const bus = new EventEmitter()
    const listener = dynamic('listener', (get) => {
      const mailer = get(Mailer)
      bus.on('paid', mailer.send.bind(mailer))
    })
    @injectable()
    class Listener {
      constructor(@inject(Mailer) readonly mailer: Mailer) {}
      onContextStart() {
        bus.on('paid', this.mailer.close.bind(this.mailer))
      }
    }
    const app = testContext(contextOf(Listener).with({ modules: [listener] }))

    test('sends the calls of a bound one to the mock too', async () => {
      const mailer = await app.mock(Mailer)
      bus.emit('paid', 'a')
      expect([reallySent, mailer.send.mock.calls[0]]).toEqual([[], ['a']])
    })
  })
})

describe('a displaced bean', () => {
  const log = []
  const bus = new EventEmitter()
  let serial = 0
  let failing: string | undefined
  @injectable()
  class Receipts {
    readonly name = serial++ === 0 ? 'shared' : 'twin'
    constructor(@inject(Mailer) readonly mailer: Mailer) {}
    #onPaid = (order) => this.mailer.send(order)
    #turn(how: 'on' | 'off', hook: string) {
      if (hook === failing) throw new Error('planted')
      log.push(`${hook} ${this.name}${globalThis.setTimeout.clock ? ' on a fake clock' : ''}`)
      bus[how]('paid', this.#onPaid)
    }
    onContextStart = () => this.#turn('on', 'start')
    onContextResume = () => this.#turn('on', 'resume')
    onContextPause = () => this.#turn('off', 'pause')
    onContextClose = () => this.#turn('off', 'close')
  }
  const definition = contextOf(Receipts)
  const app = testContext(definition)
  const cycle = ['pause shared', 'start twin', 'close twin', 'resume shared']

  test('is paused before its twin starts, so that an event is heard once', async () => {
    log.length = 0
    const mailer = await app.mock(Mailer)
    bus.emit('paid', 'a')
    expect([reallySent, mailer.send.mock.calls, notices]).toEqual([[], [['a']], []])
  })

  test('and is resumed after its twin has closed', () => {
    bus.emit('paid', 'b')
    expect([reallySent, log.splice(0)]).toEqual([['b'], cycle])
  })

  test('is paused for a renewal and for perTest, on real timers', async () => {
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    const undo = await rebindHolder(definition.with({ perTest: [Mailer] }))
    await undo()
    expect(log.splice(0)).toEqual(cycle)
    await app.renew(Mailer)
    expect(log).toEqual(['pause shared', 'start twin on a fake clock'])
  })

  describe('that a suite displaces', () => {
    beforeAll(async () => {
      log.length = 0
      await app.mock(Mailer)
    })
    test.concurrent.for([1, 2])('stays paused for its concurrent tests (%i)', async () => {
      await sleep(2)
      expect(log).toEqual(['pause shared', 'start twin'])
    })
  })

  describe('that one of two concurrent tests displaces', () => {
    const [mocked, checked] = [new EventEmitter(), new EventEmitter()]
    const once = (emitter) => new Promise((resolve) => emitter.once('done', resolve))
    const [hasMocked, hasChecked] = [once(mocked), once(checked)]
    test.concurrent('is paused once the other has gone', async () => {
      await sleep(2)
      await app.mock(Mailer)
      mocked.emit('done')
      await hasChecked
      await vi.waitUntil(() => log.at(-1) === 'pause shared', { interval: 2 })
      expect(bus.listenerCount('paid')).toBe(1)
    })
    test.concurrent('goes on for the other', async () => {
      await hasMocked
      bus.emit('paid', 'mine')
      checked.emit('done')
      expect(reallySent).toContain('mine')
    })
  })

  test('that fails to pause fails the double, by name', async () => {
    failing = 'pause'
    const error = await failureOf(app.mock(Mailer))
    failing = undefined
    expect(error.message).toMatch(/Receipts\.onContextPause failed.*planted[^]*app\.stub/)
    expect(app.get(Signup).run()).toBe('real')
  })
})

describe('a stub', () => {
  const queue = []
  const Consumer = consumerOf(queue)
  const greeting = dynamic('greeting', (get) => ({ text: get(Mailer).send('hello') }))
  const app = testContext(
    contextOf(Consumer).with({
      modules: [greeting, constant('port', 80)],
      lazy: (id) => id === 'greeting',
    }),
  )

  test('answers for the real bean’s methods, and rebuilds nothing', async () => {
    const [signup, real] = [app.get(Signup), app.get(Mailer)]
    const mailer = await app.stub(Mailer)
    mailer.send.mockReturnValue('stubbed')
    expect([app.get(Signup) === signup, app.get(Mailer) === real]).toEqual([true, true])
    expect([signup.run(), real.notify('a'), real.close(), mailer.send('b')]).toEqual([
      'stubbed',
      undefined,
      undefined,
      'stubbed',
    ])
    queue.push('c')
    await vi.waitUntil(() => queue.length === 0, { interval: 2 })
    expect([reallySent, mailer.send.mock.calls]).toEqual([[], [['welcome'], ['b'], ['c']]])
    expect(await app.stub(Mailer)).toBe(mailer)
  })

  test.concurrent.for(['a', undefined, 'b'])('is each concurrent test’s own (%s)', async (name) => {
    if (name) (await app.stub(Mailer)).send.mockReturnValue(name)
    await sleep(3)
    expect(app.get(Signup).run()).toBe(name ?? 'real')
  })

  test.for(['stubbed', 'real'])(
    'leaves no answer in a lazy bean that other tests get (%s)',
    async (answer) => {
      if (answer === 'stubbed') (await app.stub(Mailer)).send.mockReturnValue(answer)
      expect(app.get('greeting')).toEqual({ text: answer })
    },
  )

  test('follows a renewal', async () => {
    const mailer = await app.stub(Mailer)
    await app.renew(Mailer)
    app.get(Signup).run()
    expect([reallySent, mailer.send.mock.lastCall]).toEqual([[], ['welcome']])
  })

  test('refuses what has no methods, and names the call that would work', async () => {
    await expect(app.stub('port')).rejects.toThrow(
      /Cannot stub port .*not an object.*app\.override/,
    )
  })

  test('is named when a rebuild fails', async () => {
    const once = dynamic('server', (get) => (get('port') === 80 ? {} : JSON.parse('{')))
    await rebindHolder(defineContext({ modules: [constant('port', 80), once] }))
    await expect(app.override('port', 81)).rejects.toThrow('app.stub')
  })
})

describe('a renewal', () => {
  @injectable()
  class Ticker {
    ticks = 0
    #timer = setInterval(() => this.ticks++, 5)
    @preDestroy() stop() {
      clearInterval(this.#timer)
    }
  }
  const Board = classOf('Board', Ticker)
  const app = testContext(contextOf(Ticker, Board).with({ modules: [constant('port', 80)] }))
  let shared: Ticker
  beforeAll(() => void (shared = app.get(Ticker)))
  afterEach(() => void vi.useRealTimers())

  test('gives a new bean and new dependants, on the test’s clock', async () => {
    vi.useFakeTimers()
    const ticker = await app.renew(Ticker)
    vi.advanceTimersByTime(5000)
    expect([ticker.ticks, ticker === shared, app.get<any>(Board).needs[0] === ticker]).toEqual([
      1000,
      false,
      true,
    ])
    expect(await app.renew(Ticker)).not.toBe(ticker)
    expect(vi.getTimerCount()).toBe(1)
  })

  test('ends with its test, and refuses a constant', async () => {
    expect(app.get(Ticker)).toBe(shared)
    await expect(app.renew('port')).rejects.toThrow(
      /Cannot renew port .*a constant cannot be built anew/,
    )
  })

  test('takes the place of a mock', async () => {
    await app.mock(Mailer)
    await app.renew(Mailer)
    expect(app.get(Signup).run()).toBe('real')
  })

  test('is not what a reset does under fake timers', async () => {
    vi.useFakeTimers()
    await app.context.reset(Ticker)
    expect([vi.getTimerCount(), vi.isFakeTimers(), 'clock' in setInterval]).toEqual([0, true, true])
  })

  test('so the reset bean ticks in the next test', async () => {
    const ticker = app.get(Ticker)
    await expect.poll(() => ticker.ticks).toBeGreaterThan(0)
  })
})

describe.for(['spy', 'stub'] as const)('a %s sees', (kind) => {
  @injectable()
  class Stamp {
    next() {}
  }
  @injectable()
  class Alarm {
    #ring
    constructor(@inject(Mailer) mailer: Mailer) {
      this.#ring = mailer.send.bind(mailer)
    }
    ring = (text) => this.#ring(text)
  }
  @injectable()
  class Bell {
    readonly notify
    constructor(@inject(Mailer) { notify }: Mailer) {
      this.notify = notify
    }
  }
  @injectable()
  class Echo {
    readonly bus = new EventEmitter().on('said', this.hear.bind(this))
    hear() {}
  }
  const Post = classOf('Post', Stamp)
  const Early = classOf('Early', Stamp)
  const keep = (object, key) => object[key].bind(object)
  @injectable()
  class Door {
    readonly shut
    constructor(@inject(Mailer) mailer) {
      this.shut = keep(mailer, 'close')
    }
  }
  @injectable()
  class Both {
    readonly go
    constructor(@inject('left') left, @inject('right') _right) {
      this.go = keep(left, 'go')
    }
  }
  const container = new Container()
  sync(
    container,
    'load',
    singletons(Mailer, Alarm, Bell, Echo, Post, Early, Door, Both),
    moduleOf((bind) => bind(Stamp).toSelf()),
    constant('left', { go() {} }),
    constant('right', { go() {} }),
    dynamic(
      'rpc',
      () => new Proxy({}, { get: (_, key) => (key === 'then' ? undefined : () => 'real') }),
    ),
    // As a Prisma client has its models.
    dynamic('orm', () => {
      const parts = { user: { findMany: () => 'real' } }
      return new Proxy(
        {},
        {
          ownKeys: () => Object.keys(parts),
          getOwnPropertyDescriptor: (_, key) =>
            key in parts ? { enumerable: true, configurable: true } : undefined,
          get: (_, key) => parts[key],
        },
      )
    }),
    dynamic('lazy client', () => ({
      get list() {
        return () => {}
      },
    })),
  )
  // Nobody watches these being built.
  for (const id of [Early, Door, Both]) container.get(id)
  const app = testContext(defineContext({ container }))

  test('a transient that a singleton holds, or that the test has fetched', async () => {
    const fetched = app.get(Stamp)
    const stamp = await app[kind](Stamp)
    for (const each of [
      fetched,
      app.get<any>(Post).needs[0],
      app.get<any>(Early).needs[0],
      app.get(Stamp),
    ])
      each.next()
    expect(stamp.next).toHaveBeenCalledTimes(4)
  })

  test('a method that a dependant bound or took while it was built', async () => {
    const mailer = await app[kind](Mailer)
    app.get(Alarm).ring('a')
    app.get(Bell).notify('b')
    app.get(Door).shut()
    expect([mailer.send, mailer.notify, mailer.close].map(({ mock }) => mock.calls)).toEqual([
      [['a']],
      [['b']],
      [[]],
    ])
    expect(reallySent).toEqual(kind === 'spy' ? ['a', 'b', 'close'] : [])
  })

  test('a method that the bean bound itself', async () => {
    const echo = await app[kind](Echo)
    app.get(Echo).bus.emit('said')
    expect(echo.hear).toHaveBeenCalledOnce()
  })

  test('a client that makes its methods on demand, if nothing has got hold of it', async () => {
    const rpc = await app[kind]<any>('rpc')
    app.get<any>('rpc').listUsers(1)
    expect([rpc.listUsers.mock.calls, rpc.addUser.mock.calls]).toEqual([[[1]], []])
    expect(rpc.listUsers.mock.results[0].value).toBe(kind === 'spy' ? 'real' : undefined)
  })

  test('or refuses, and says why', async () => {
    app.get('rpc')
    await expect(app[kind]('rpc')).rejects.toThrow(/rpc .*makes its methods on demand.*app\.mock/)
  })

  test('a bound method of one among two like beans, and a method that a getter makes', async () => {
    const [right, left] = [await app[kind]<any>('right'), await app[kind]<any>('left')]
    const client = await app[kind]<any>('lazy client')
    app.get(Both).go()
    app.get<any>('lazy client').list()
    expect([left.go, right.go, client.list].map(({ mock }) => mock.calls.length)).toEqual([1, 0, 1])
  })

  test('nor a client that makes its parts on demand, for which a mock would not do either', async () => {
    const read = async () => (await app[kind]<any>('orm')).user
    await expect(read()).rejects.toThrow(
      /makes its part user on demand.*app\.override with a deep mock/,
    )
    await app.override('orm', { user: { findMany: () => 'fake' } })
    expect(app.get<any>('orm').user.findMany()).toBe('fake')
  })

  test('and the mock that it advises works', async () => {
    const rpc = await app.mock<any>('rpc')
    app.get<any>('rpc').listUsers()
    expect(rpc.listUsers).toHaveBeenCalledOnce()
    expect((await app[kind]<any>('rpc')).listUsers).toHaveBeenCalledOnce()
  })
})

describe('a bean that has no double', () => {
  const bus = new EventEmitter()
  @injectable()
  class Subscriber {
    onPaid = () => {}
    constructor() {
      bus.on('paid', this.onPaid)
    }
    leave() {
      bus.off('paid', this.onPaid)
    }
  }
  const onError = () => {}
  @injectable()
  class Reader {
    readonly kept
    constructor(@inject(Subscriber) subscriber, @inject('options') options) {
      this.kept = [subscriber.onPaid, options.onError]
    }
  }
  const app = testContext(
    contextOf(Subscriber, Reader).with({ modules: [constant('options', { onError })] }),
  )

  test('keeps the functions whose identity could matter, and so does the platform', () => {
    app.get(Subscriber).leave()
    expect([bus.listenerCount('paid'), app.get(Reader).kept[1]]).toEqual([0, onError])
    expect(String(Function.prototype.bind)).toContain('[native code]')
  })
})

describe('a double that has ended', () => {
  const app = testContext(contextOf())
  const kept = []
  afterAll(() => expect(kept.map(({ mock }) => mock.calls)).toEqual([[], [], []]))

  test.for(['mock', 'stub', 'spy'] as const)('has let go of its calls (%s)', async (kind) => {
    const { send } = await app[kind](Mailer)
    app.get(Signup).run()
    expect(send).toHaveBeenCalledOnce()
    kept.push(send)
  })
})
