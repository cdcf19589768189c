// What a test does to a container, or builds in one, must not reach the next test.
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { ContextHolder, defineContext, externalBean } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import { Container, ContainerModule, inject, injectable } from 'inversify'
import { beforeAll, describe, expect, test, vi } from 'vitest'
import {
  childOf,
  classOf,
  constant,
  dynamic,
  major,
  moduleOf,
  singletons,
  sync,
} from '../support/inversify'
import { sleep, started } from '../support/started'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

const Clock = classOf('Clock')
const Desk = classOf('Desk', Clock)
const Office = classOf('Office', Desk)

describe.for(['before the start', 'in a test'])('child containers that are made %s', (when) => {
  const root = new Container()
  sync(
    root,
    'load',
    singletons(Clock),
    dynamic('cart', () => []),
  )
  const destroyed = []
  let leaf: any
  function grow() {
    const middle: any = childOf(root)
    middle
      .bind(Desk)
      .toSelf()
      .inSingletonScope()
      .onDeactivation((desk) => void destroyed.push(desk.needs[0]))
    leaf = childOf(middle)
    sync(
      leaf,
      'load',
      singletons(Office),
      dynamic('till', (get) => ({ cart: get('cart') })),
      dynamic('own', () => ({})),
    )
  }
  if (when === 'before the start') {
    grow()
    leaf.get(Office)
  }
  const app = testContext(defineContext({ container: root, perTest: ['cart'] }))
  const clock = () => leaf.get(Office).needs[0].needs[0]
  const owns = new Set()

  test.for(['fake', 'real', 'other fake', 'real'])(
    'see this test’s beans, at any depth (%s)',
    async (which) => {
      if (!leaf) grow()
      if (which !== 'real') await app.override(Clock, which)
      expect(clock()).toEqual(which === 'real' ? expect.any(Clock) : which)
      expect(leaf.get(Office)).toBe(leaf.get(Office))
      expect(leaf.get('till').cart).toBe(app.get('cart'))
      expect(owns.add(leaf.get('own')).size).toBe(1)
    },
  )

  test('have their beans destroyed with the layer that those hold something of', () => {
    expect(destroyed).toEqual(['fake', 'other fake'])
  })

  test.concurrent.for(['a', 'b'])('give concurrent tests a bean each (%s)', async (name) => {
    await app.override(Clock, name)
    clock()
    await sleep(2)
    expect(clock()).toBe(name)
  })

  test('do not keep a test’s bean in a snapshot', async () => {
    const undo = await rebindHolder(defineContext({ container: root }))
    await app.override(Clock, 'fake')
    clock()
    leaf.snapshot()
    await undo()
    leaf.restore()
    expect(clock()).toBeInstanceOf(Clock)
  })
})

describe('a lazy singleton that is first asked for through a child container', () => {
  const Viewer = classOf('Viewer', 'provider')
  const Cache = classOf('Cache', Viewer, 'mode')
  const module = moduleOf((bind) => {
    bind('provider').toFactory(() => () => {})
    for (const id of [Viewer, 'preview']) bind(id).to(Viewer).inSingletonScope()
    bind(Cache).toSelf().inSingletonScope()
  })
  const childWithMode = () => {
    const child = childOf(ContextHolder.current().container)
    child.bind('mode').toConstantValue('popup')
    return child
  }
  const app = testContext(
    defineContext({
      modules: [module, dynamic('popup', () => childWithMode().get(Cache))],
      lazy: true,
    }),
  )
  const seen = new Set()

  test.for([1, 2])('is shared, with its factory, if it has nothing of the test’s (%i)', () => {
    seen.add(app.get('popup')).add(childWithMode().get('preview'))
    expect(seen.size).toBe(2)
  })
})

test('a child container that outlives a context lets go of its beans, and a plain parent keeps its own', async () => {
  const base = new Container()
  sync(
    base,
    'load',
    constant('url', 'db'),
    dynamic('pool', (get) => [get('url')]),
  )
  base.bind('ticket').toDynamicValue(() => ({}))
  const root = childOf(base)
  sync(root, 'load', singletons(Clock))
  const child = childOf(root)
  sync(child, 'load', singletons(Desk))
  const context = await started({ container: root })
  const [desk, pool] = [child.get(Desk), child.get('pool')]
  for (const container of [child, base]) container.get('ticket')
  await context.close()
  expect(base.get('ticket')).not.toBe(base.get('ticket'))
  expect([child.get(Desk) === desk, child.get('pool') === pool]).toEqual([false, true])
  expect(child.get<any>(Desk).needs[0]).toBe(root.get(Clock))
})

test('a context keeps no child container alive', async () => {
  const context = await started({ modules: [singletons(Clock)] })
  const desks = Array.from({ length: 20 }, () => {
    const child = childOf(context.container)
    sync(child, 'load', singletons(Desk))
    return new WeakRef(child.get<object>(Desk))
  })
  await expect.poll(() => (collect(), desks.filter((desk) => desk.deref()).length)).toBeLessThan(2)
})

describe.for(['by the definition', 'before the start'])(
  'handlers of a module that is loaded %s',
  (when) => {
    const handlersOf = (fill) =>
      new ContainerModule(((first, ...rest) =>
        fill(major === 6 ? { onActivation: rest[4], onDeactivation: rest[5] } : first)) as any)
    const destroyed = vi.fn()
    const shout = handlersOf(({ onActivation, onDeactivation }) => {
      for (const id of ['word', 'title']) onActivation(id, (_, word) => `${word}!`)
      onDeactivation('title', destroyed)
    })
    const ask = handlersOf(({ onActivation }) => onActivation('word', (_, word) => `${word}?`))
    const words = moduleOf((bind) => {
      bind('word').toDynamicValue(() => 'hi')
      bind('title')
        .toDynamicValue(() => 'Dr')
        .inSingletonScope()
    })
    const container = new Container()
    if (when === 'before the start') sync(container, 'load', words, shout)
    const app = testContext(
      defineContext({ container, modules: when === 'before the start' ? [] : [words, shout] }),
    )
    const said = () => [app.get('word'), app.get('title')]

    test.for(['unload', 'nothing', 'load', 'unbind', 'nothing', 'unload'])(
      'change for one test (%s)',
      (change) => {
        if (change === 'unload') sync(container, 'unload', shout)
        if (change === 'load') sync(container, 'load', ask)
        if (change === 'unbind') return void sync(container, 'unbind', 'word')
        const expected = { unload: ['hi', 'Dr'], nothing: ['hi!', 'Dr!'], load: ['hi!?', 'Dr!'] }
        expect(said()).toEqual(expected[change])
      },
    )

    test('are all back in the end', async () => {
      expect(destroyed).not.toHaveBeenCalled()
      await app.context.reset('title')
      expect(destroyed).toHaveBeenCalledExactlyOnceWith('Dr!')
    })
  },
)

describe.for(['list', 'predicate'])('an autobound class, with a %s for perTest', (form) => {
  @injectable()
  class Basket {
    items = []
  }
  const option = major === 6 ? 'autoBindInjectable' : 'autobind'
  const container = () => new Container({ [option]: true, defaultScope: 'Singleton' })
  const perTest = form === 'list' ? [Basket] : (id) => id === Basket
  const app = testContext(defineContext({ container, perTest }))

  test.concurrent.for([1, 2])('is new for each test (%i)', async (n) => {
    await sleep(1)
    expect(app.get(Basket).items.push(n)).toBe(1)
  })

  test('can be overridden before its first use', async () => {
    await app.override(Clock, 'fake')
    expect(app.get<any>(Desk).needs).toEqual(['fake'])
  })

  test('is real in the next test', () => expect(app.get<any>(Desk).needs[0]).toBeInstanceOf(Clock))

  test('can be bound by hand, though it has bound itself for an earlier test', () => {
    app.context.container.bind(Clock).toConstantValue('by hand')
    expect(app.get<any>(Desk).needs).toEqual(['by hand'])
  })
})

describe.for(['Singleton', 'Transient', 'Request'])(
  'a %s whose dependencies are not bound',
  (scope) => {
    const Bank = classOf('Bank', 'secret key')
    const Till = classOf('Till', Bank)
    const module = moduleOf((bind) => [
      bind(Bank).toSelf()[`in${scope}Scope`](),
      bind(Till).toSelf(),
    ])
    const app = testContext(defineContext({ modules: [module], lazy: true }))

    test.concurrent.for(['fake', undefined, 'other'])(
      'can be overridden, for one test alone (%s)',
      async (fake) => {
        if (fake) await app.override(Bank, fake)
        for (const ms of [1, 2]) {
          await sleep(ms)
          if (fake) expect([app.get<any>(Till).needs, app.getAll(Bank)]).toEqual([[fake], [fake]])
          else expect(() => app.get(Till)).toThrow(/secret key/)
        }
      },
    )
  },
)

describe('an overridden bean', () => {
  const built = vi.fn(() => 'real')
  const request = moduleOf((bind) => bind('request').toDynamicValue(built).inRequestScope())
  const app = testContext(defineContext({ modules: [request, singletons(Clock, Desk, Office)] }))

  test('is not built first, in request scope', async () => {
    await app.override('request', 'fake')
    expect([app.get('request'), built.mock.calls]).toEqual(['fake', []])
  })

  test('does not miss what the test then unbinds', async () => {
    await app.override(Desk, 'fake')
    sync(app.context.container, 'unbind', Clock)
    expect(app.context.container.get<any>(Office).needs).toEqual(['fake'])
  })
})

describe.for([false, true])(
  'two singletons that share a request-scoped bean (lazy: %s)',
  (lazy) => {
    const [Left, Right] = [classOf('Left', 'request'), classOf('Right', 'request')]
    const Both = classOf('Both', Left, Right)
    const request = moduleOf((bind) =>
      bind('request')
        .toDynamicValue(() => [ContextHolder.get('user')])
        .inRequestScope(),
    )
    const app = testContext(
      defineContext({
        modules: [request, constant('user', 'real'), singletons(Both, Left, Right)],
        lazy,
      }),
    )

    test.for(['real', 'user', 'request', 'real'])(
      'both hold it, and what it was built from (%s)',
      async (id) => {
        if (id !== 'real') await app.override(id, id === 'user' ? id : [id])
        expect(app.get<any>(Both).needs.map(({ needs }) => needs[0])).toEqual([[id], [id]])
      },
    )
  },
)

describe('a restore', () => {
  const destroyed = []
  const notes = moduleOf((bind) =>
    bind('notes')
      .toDynamicValue(() => [])
      .inSingletonScope()
      .onDeactivation((lines) => void destroyed.push(lines)),
  )
  const app = testContext(defineContext({ modules: [notes, singletons(Clock, Desk)], lazy: true }))

  test('drops a singleton that was first built after the snapshot, and keeps an older one', () => {
    const { container } = app.context
    const desk = app.get(Desk)
    container.snapshot()
    app.get<string[]>('notes').push('draft')
    sync(container, 'rebind', Clock).toConstantValue('fake')
    app.get(Desk)
    container.restore()
    expect([app.get('notes'), app.get(Desk) === desk, destroyed]).toEqual([[], true, []])
  })

  test('leaves the dropped one to be destroyed with its test', () => {
    expect(destroyed).toContainEqual(['draft'])
  })

  test('leaves an override in force', async () => {
    app.context.container.snapshot()
    await app.override(Clock, 'fake')
    app.context.container.restore()
    expect(app.get<any>(Desk).needs).toEqual(['fake'])
  })

  test('with no snapshot throws, and changes nothing', () => {
    const desk = app.get(Desk)
    expect(() => app.context.container.restore()).toThrow(/snapshot/)
    expect(app.get(Desk)).toBe(desk)
  })
})

describe('an adopted object', () => {
  class Printer {
    @inject('tax') tax
    @inject('queue') queue
    @inject('unbound') own = 'set by hand'
  }
  const id = Symbol('printer')
  const printer = ContextHolder.adopt(id, new Printer())
  let seenAtStart
  const queue = dynamic('queue', (get) => ({
    printer: get(id),
    onContextStart: () => void (seenAtStart = printer.tax),
  }))
  const [low, high] = [9, 21].map((tax) =>
    defineContext({ modules: [externalBean(id), queue, constant('tax', tax)] }),
  )

  describe.for([
    [low, 9],
    [high, 21],
    [low, 9],
  ] as const)('under context %#', ([definition, tax]) => {
    const app = testContext(definition)
    beforeAll(() => expect(seenAtStart).toBeDefined())

    test('has its empty properties filled, in a circle too', () => {
      expect([printer.tax, printer.own, printer.queue === app.get('queue')]).toEqual([
        tax,
        'set by hand',
        true,
      ])
      expect(printer.queue.printer.tax).toBe(tax)
    })

    test('follows an override', async () => {
      await app.override('tax', 0)
      expect(printer.tax).toBe(0)
    })

    test('and does not keep it', () => expect(printer.tax).toBe(tax))

    test('follows a reset', async () => {
      await app.context.reset('queue')
      expect(printer.queue).toBe(app.get('queue'))
    })
  })

  test.for(['a running context', 'a bean that is being built'])(
    'is filled when %s adopts it',
    async (who) => {
      const late = new Printer()
      const adopting = dynamic(
        'queue',
        () => (who === 'a running context' || ContextHolder.adopt('late', late), 'queue'),
      )
      const context = await started({
        modules: [externalBean('late'), constant('tax', 6), adopting],
      })
      if (who === 'a running context')
        ContextHolder.run(context, () => ContextHolder.adopt('late', late))
      expect([late.tax, late.queue]).toEqual([6, 'queue'])
    },
  )

  test('that needs what is not bound fails the start, by name', async () => {
    await expect(started({ modules: [externalBean(id)] })).rejects.toThrow(
      /externalBean.onContextStart failed[^]*tax/,
    )
  })
})

describe('a transient', () => {
  const definition = defineContext({
    modules: [moduleOf((bind) => [bind(Clock).toSelf(), bind(Desk).toSelf()])],
  })
  const app = testContext(definition)

  test('belongs to its context, however deep, and shows no mark of that', () => {
    const [clock] = app.get<any>(Desk).needs
    expect(clock).toBelongToContext(definition)
    expect(new Clock()).not.toBelongToContext(definition)
    expect(Reflect.ownKeys(clock)).toEqual(['needs'])
  })

  test.for([1, 2])('is traced if it is among a test’s first 1,000, or its latest (%i)', () => {
    const clocks = Array.from({ length: 1002 }, () => app.get(Clock))
    for (const traced of [999, 1001]) expect(clocks[traced]).toBelongToContext(definition)
    expect(() => expect(clocks[1000]).toBelongToContext(definition)).toThrow('after the first 1000')
  })
})

describe('a bean that only `perTest` has built, and that an unbind has destroyed', () => {
  const pool = moduleOf((bind) =>
    bind(Clock)
      .toSelf()
      .inSingletonScope()
      .onDeactivation(async () => {}),
  )
  const app = testContext(defineContext({ modules: [pool, singletons(Desk)], perTest: [Clock] }))

  test('is not held by the dependants that a restore brings back', () => {
    const { container } = app.context
    container.snapshot()
    sync(container, 'unbind', Clock)
    container.restore()
    expect(app.get<any>(Desk).needs[0]).toBe(app.get(Clock))
  })
})

describe('a test that has ended keeps nothing of the beans in memory', () => {
  const app = testContext(
    defineContext({
      modules: [dynamic('cache', () => ({ rows: {}, find() {} })), dynamic('name', () => 'real')],
    }),
  )
  let rows: WeakRef<object>

  test('though it has looked up an override and spied on a bean', async () => {
    rows = new WeakRef(app.get<any>('cache').rows)
    await app.override('name', 'other')
    expect(ContextHolder.get('name')).toBe('other')
    await app.spy('cache')
    app.markDirty()
  })

  test('once their context has closed', async () => {
    await vi.waitFor(() => expect((collect(), Boolean(rows.deref()))).toBe(false), 5000)
  })
})
