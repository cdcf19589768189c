import { ApplicationContext, ContextHolder, defineContext, Environment } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { Container, inject, injectable, named, postConstruct, preDestroy } from 'inversify'
import { describe, expect, test, vi } from 'vitest'
import {
  childOf,
  classOf,
  constant,
  dynamic,
  major,
  moduleOf,
  resolverOf,
  singletons,
  sync,
  whenNamed,
} from '../support/inversify'
import { failureOf, sleep, started } from '../support/started'

type Scenario = () => { declare(bind: any): unknown; observe(container: any): unknown }

/** Runs a scenario on a plain container, which must give `expected`, and then on an eager context. */
function same(name: string, expected: unknown, scenario: Scenario) {
  const outcome = async (work: () => unknown) => {
    try {
      return await work()
    } catch {
      return 'it throws'
    }
  }
  test(name, async () => {
    const [plain, ours] = [scenario(), scenario()]
    const container = new Container()
    sync(container, 'load', moduleOf(plain.declare))
    expect(await outcome(() => plain.observe(container))).toEqual(expected)
    const context = await started({ modules: [moduleOf(ours.declare)] })
    expect(await outcome(() => ours.observe(context.container))).toEqual(expected)
  })
}

function roles(bind, above) {
  bind('role').toConstantValue('auditor').whenAnyAncestorIs(above)
  bind('role').toConstantValue('clerk').whenNoAncestorIs(above)
}

describe('an eager start', () => {
  same('leaves a singleton that looks at its ancestors to its first asker', 'auditor', () => {
    const Ledger = classOf('Ledger', 'role')
    const Audit = classOf('Audit', Ledger)
    return {
      declare(bind) {
        bind(Audit).toSelf()
        bind(Ledger).toSelf().inSingletonScope()
        roles(bind, Audit)
      },
      observe: (container) => container.get(Audit).needs[0].needs[0],
    }
  })

  same('does not pick one of two singletons to be that asker', 'clerk', () => {
    const Ledger = classOf('Ledger', 'role')
    const [Audit, Shop] = [classOf('Audit', Ledger), classOf('Shop', Ledger)]
    return {
      declare(bind) {
        for (const type of [Audit, Shop, Ledger]) bind(type).toSelf().inSingletonScope()
        roles(bind, Audit)
      },
      observe: (container) => container.get(Shop).needs[0].needs[0],
    }
  })

  same('shows a condition the name that an unnamed singleton is asked for by', 'left foot', () => {
    const Leg = classOf('Leg', 'foot')
    @injectable()
    class Robot {
      constructor(@inject(Leg) @named('left') readonly leg) {}
    }
    const parentOf = (request) => (major === 6 ? request.parentRequest : request.getAncestor())
    const nameOf = (request) => (major === 6 ? request.target.getNamedTag()?.value : request.name)
    return {
      declare(bind) {
        bind(Leg).toSelf().inSingletonScope()
        bind(Robot).toSelf()
        bind('foot').toConstantValue('left foot').whenParentNamed('left')
        bind('foot')
          .toConstantValue('any foot')
          .when((request) => nameOf(parentOf(request)) !== 'left')
      },
      observe: (container) => container.get(Robot).leg.needs[0],
    }
  })

  same('builds no singleton whose condition never holds', [], () => {
    const built = []
    const old = (bind, name) =>
      bind(name)
        .toDynamicValue(() => built.push(name))
        .inSingletonScope()
    return {
      declare(bind) {
        old(bind, 'never').when(() => false)
        old(bind, 'under nothing').whenAnyAncestorIs(classOf('Unbound'))
        old(bind, 'odd').when((request) => request.name === 'a' && request.name === 'b')
      },
      observe: () => built,
    }
  })

  test('builds a singleton whose condition holds under a transient, so that a sync get finds it', async () => {
    const Handler = classOf('Handler', 'pool')
    const module = moduleOf((bind) => {
      bind(Handler).toSelf()
      bind('pool')
        .toDynamicValue(async () => 'open')
        .inSingletonScope()
        .whenAnyAncestorIs(Handler)
    })
    expect((await started({ modules: [module] })).get<any>(Handler).needs).toEqual(['open'])
  })

  test('starts a class with hooks that nobody needs, whatever its conditions look at', async () => {
    const Consumer = classOf('Consumer', 'role')
    const onContextStart = (Consumer.prototype.onContextStart = vi.fn())
    await started({
      modules: [singletons(Consumer), moduleOf((bind) => roles(bind, classOf('Audit')))],
    })
    expect(onContextStart).toHaveBeenCalledOnce()
  })
})

describe.for(['Singleton', 'Transient'])(
  'a singleton that depends on its first asker, a %s',
  (scope) => {
    const Ledger = classOf('Ledger', 'role')
    const Audit = classOf('Audit', Ledger)
    const module = moduleOf((bind) => {
      bind(Audit).toSelf()[`in${scope}Scope`]()
      bind(Ledger).toSelf().inSingletonScope()
      roles(bind, Audit)
    })
    const app = testContext(defineContext({ modules: [module] }))

    test.for(['auditor', 'clerk', 'auditor'])('is what this test makes it (%s)', (role) => {
      if (role === 'auditor') app.get(Audit)
      expect(app.get<any>(Ledger).needs).toEqual([role])
      expect(app.get<any>(Audit).needs[0]).toBe(app.get(Ledger))
    })
  },
)

describe('a look-up that a bean starts and does not await', () => {
  const WAYS = {
    kept: (hub, find) => (hub.later = find()),
    chained: (hub, find) => (hub.later = find().then((spoke) => spoke)),
    'in an async helper': (hub, find) => (hub.later = (async () => await find())()),
  }
  const scenario = (way: string, ms: number) => () => {
    @injectable()
    class Hub {
      later: Promise<any>
      constructor(@inject('find') readonly find) {}
      @postConstruct() async init() {
        await Promise.resolve()
        WAYS[way](this, this.find)
        await sleep(ms)
      }
    }
    const Spoke = classOf('Spoke', Hub)
    return {
      declare(bind) {
        bind('find').toFactory((context) => () => resolverOf(context).getAsync(Spoke))
        for (const type of [Hub, Spoke]) bind(type).toSelf().inSingletonScope()
      },
      async observe(container) {
        const hub = await container.getAsync(Hub)
        return (await hub.later).needs[0] === hub
      },
    }
  }

  for (const way of Object.keys(WAYS))
    same(`is no circle when it is ${way}`, true, scenario(way, 1))

  test('is no circle however long the bean then takes', async () => {
    const { declare, observe } = scenario('in an async helper', 1700)()
    expect(await observe((await started({ modules: [moduleOf(declare)] })).container)).toBe(true)
  })
})

describe('a parent’s factory', () => {
  const declare = (bind) => {
    bind('who').toConstantValue('parent')
    bind('ask').toFactory((context) => () => resolverOf(context).get('who'))
  }
  const childWith = (container) => {
    const child: any = childOf(container)
    child.bind('who').toConstantValue('child')
    return child
  }

  same('looks beans up in the child that asks first', ['child', 'child'], () => ({
    declare,
    observe: (container) => [childWith(container).get('ask')(), container.get('ask')()],
  }))

  same('or in the parent, if that does', ['parent', 'parent'], () => ({
    declare,
    observe: (container) => [container.get('ask')(), childWith(container).get('ask')()],
  }))

  const parent = defineContext({
    modules: [moduleOf(declare), singletons(classOf('Early', 'ask'))],
  })
  const Desk = classOf('Desk', 'ask')

  describe.for(['first', 'second'])('under the %s of two child contexts', (who) => {
    const app = testContext(
      defineContext({ parent, modules: [constant('who', who), singletons(Desk)] }),
    )

    test('looks beans up in that child', () => {
      expect([app.get<any>('ask')(), app.get<any>(Desk).needs[0]()]).toEqual([who, who])
      expect(app.context.create<any>(Desk).needs[0]).toBe(app.get('ask'))
    })

    test('can be overridden', async () => {
      const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
      await app.override('ask', () => 'fake')
      warn.mockRestore()
      expect(app.get<any>(Desk).needs[0]()).toBe('fake')
    })
  })
})

describe('unbinding', () => {
  @injectable()
  class Tenant {
    @preDestroy() leave() {}
  }
  same(
    'in a child does not crash on the parent’s bean',
    major === 6 ? 'it throws' : 'acme',
    () => ({
      declare: (bind) => bind('tenant').to(Tenant).inSingletonScope(),
      observe(container) {
        container.get('tenant')
        const child = childOf(container)
        sync(child, 'rebind', 'tenant').toConstantValue('acme')
        return child.get('tenant')
      },
    }),
  )

  const closed = []
  const socket = (bind) =>
    bind('socket')
      .toDynamicValue(() => ({}))
      .inSingletonScope()
      .onDeactivation(async () => void closed.push('socket'))

  same('synchronously refuses an async hook', 'it throws', () => ({
    declare: socket,
    observe: (container) => (container.get('socket'), sync(container, 'unbind', 'socket')),
  }))

  same('but not for a bean that nobody has asked for', false, () => ({
    declare: socket,
    observe: (container) => (sync(container, 'unbind', 'socket'), container.isBound('socket')),
  }))

  test('waits for a bean that is under way, and destroys it once', async () => {
    const destroyed = vi.fn()
    const slow = moduleOf((bind) =>
      bind('pool')
        .toDynamicValue(() => sleep(5).then(() => 'open'))
        .inSingletonScope()
        .onDeactivation(destroyed),
    )
    const context = await started({ modules: [slow], lazy: true })
    await Promise.all([context.getAsync('pool'), context.unregister('pool')])
    expect(destroyed).toHaveBeenCalledWith('open')
    await context.close()
    expect(destroyed).toHaveBeenCalledOnce()
  })

  describe('a shared bean with an async hook', () => {
    const Client = classOf('Client', 'socket')
    const app = testContext(defineContext({ modules: [moduleOf(socket), singletons(Client)] }))
    const unbind = () => sync(app.context.container, 'unbind', 'socket')

    test('is refused in a test that has used it', () => {
      closed.length = 0
      app.get(Client)
      expect(unbind).toThrow(/Cannot unbind socket .* asynchronous deactivation/)
    })

    test('is allowed in the next, and leaves it alive', () => {
      unbind()
      expect([app.context.has('socket'), closed]).toEqual([false, []])
    })
  })

  test('and closing call one bean’s hooks in this Inversify’s order', async () => {
    const log = []
    const fill = (container) => {
      const Pool = classOf('Pool')
      Pool.prototype.end = () => void log.push('class')
      ;(preDestroy() as any)(Pool.prototype, 'end', {})
      container
        .bind('pool')
        .to(Pool)
        .inSingletonScope()
        .onDeactivation(() => void log.push('binding'))
      container.onDeactivation('pool', () => void log.push('container'))
      container.get('pool')
      return container
    }
    sync(fill(new Container()), 'unbind', 'pool')
    const expected = log.splice(0)
    await (await started({ container: () => fill(new Container()) })).close()
    expect([log, log.length]).toEqual([expected, 3])
  })
})

test('lazy singletons that one look-up builds share its request-scoped bean', async () => {
  const [Left, Right] = [classOf('Left', 'request'), classOf('Right', 'request')]
  const Both = classOf('Both', Left, Right)
  const request = moduleOf((bind) =>
    bind('request')
      .toDynamicValue(() => ({}))
      .inRequestScope(),
  )
  const context = await started({ modules: [request, singletons(Left, Right, Both)], lazy: true })
  const [left, right] = context.get<any>(Both).needs
  expect(left.needs[0]).toBe(right.needs[0])
})

test('a build that throws leaves its asker’s scope as it was, even through a method that was bound earlier', async () => {
  const container = new Container()
  const get = container.get.bind(container)
  let tries = 0
  const flaky = dynamic('flaky', () => (tries++ < 2 ? JSON.parse('{') : 'built'))
  const forgiving = dynamic('forgiving', (lookUp) => {
    expect(() => lookUp('flaky')).toThrow(SyntaxError)
    return lookUp('flaky')
  })
  await started({ container, modules: [flaky, forgiving], lazy: true })
  const other = await started({})
  await ContextHolder.run(other, async () => {
    expect(() => get('flaky')).toThrow(SyntaxError)
    await sleep(0)
    expect([get('forgiving'), ContextHolder.current()]).toEqual(['built', other])
  })
})

test('an async singleton that fails for a sync look-up does not end the process', async () => {
  const context = await started({
    modules: [dynamic('pool', () => Promise.reject(new Error('refused')))],
    lazy: true,
  })
  expect(() => context.get('pool')).toThrow(/asynchronous/)
  await sleep(5)
  expect((await failureOf(context.getAsync('pool'))).message).toBe('refused')
})

test('getAsync waits for the start hook of a lazy async bean', async () => {
  const server = {
    isUp: false,
    onContextStart: () => sleep(5).then(() => void (server.isUp = true)),
  }
  const context = await started({ modules: [dynamic('server', async () => server)], lazy: true })
  expect((await context.getAsync<any>('server')).isUp).toBe(true)
})

test('a failed start names the transients on the way to the bean that threw', async () => {
  const Form = classOf('Form', 'Mailer')
  const Page = classOf('Page', Form)
  const transients = moduleOf((bind) => [bind(Page).toSelf(), bind(Form).toSelf()])
  const modules = [
    singletons(classOf('Site', Page)),
    transients,
    dynamic('Mailer', () => JSON.parse('{')),
  ]
  await expect(started({ modules })).rejects.toThrow('Wanted by: Site → Page → Form → Mailer')
})

test('a context and an environment cannot be made with `new`', () => {
  expect(() => new ApplicationContext({} as never)).toThrow('call startContext')
  expect(() => new Environment({} as never)).toThrow('context.environment')
})

describe.runIf(major === 6)('on Inversify 6', () => {
  const Basket = classOf('Basket')
  const baskets = moduleOf((bind) => {
    bind(Basket).toSelf().inSingletonScope()
    bind('basket').toService(Basket)
    bind('dangling').toService('nothing')
    whenNamed(bind('port').toConstantValue(80), 'http')
  })
  const seen = []
  const watch = (log) => (next) => (request) => (log.push(request.serviceIdentifier), next(request))
  const container = () => {
    const made: any = new Container({ defaultScope: 'Singleton' })
    made.applyMiddleware(watch(seen))
    return made
  }
  const app = testContext(
    defineContext({
      container,
      modules: [baskets, dynamic('cart', () => [])],
      perTest: ['basket'],
    }),
  )
  const own = (): any => app.context.container
  const earlier = new Set()

  test('middleware sees the application’s look-ups and no others', async () => {
    app.context.register('extra', 1)
    await app.spy(Basket)
    app.get(Basket)
    app.get(Basket)
    expect(seen).toEqual([Basket, Basket])
  })

  test.for([1, 2])('middleware that a test applies ends with it (%i)', () => {
    own().applyMiddleware(watch(seen))
    seen.length = 0
    app.get(Basket)
    expect(seen).toEqual([Basket, Basket])
  })

  test.for([1, 2])('an alias stands for its target (%i)', async (n) => {
    expect(app.get('basket')).toBe(app.get(Basket))
    expect(earlier.add(app.get(Basket)).size).toBe(n)
    expect(await app.override('basket', {})).toBe(app.get(Basket))
  })

  test('an alias of nothing can be overridden itself', async () => {
    await app.override('dangling', 'fake')
    expect(app.get('dangling')).toBe('fake')
  })

  const Report = classOf('Report', 'cart')
  test.concurrent.for([1, 2])(
    'resolve is a look-up, which concurrent tests can make (%i)',
    async () => {
      const report = own().resolve(Report)
      await sleep(2)
      expect([
        report.needs[0] === app.get('cart'),
        own().resolve(Report) === report,
        own().isBound(Report),
      ]).toEqual([true, false, false])
    },
  )

  test('a merged container has the singletons that are built, and the test’s overrides', async () => {
    await app.override('port', 8080, { name: 'http' })
    const merged = (Container as any).merge(own(), new Container())
    expect([merged.get('cart') === app.get('cart'), merged.getNamed('port', 'http')]).toEqual([
      true,
      8080,
    ])
  })

  same('a dynamic value that looks at its request waits for its asker', 'Desk', () => {
    const Desk = classOf('Desk', 'log')
    const nameOfAsker = (context) => context.currentRequest.parentRequest?.serviceIdentifier.name
    return {
      declare: (bind) => [
        bind('log').toDynamicValue(nameOfAsker).inSingletonScope(),
        bind(Desk).toSelf(),
      ],
      observe: (from) => from.get(Desk).needs[0],
    }
  })
})
