import {
  ApplicationContext,
  ContextClosedError,
  ContextCloseError,
  ContextHolder,
  ContextStartError,
  defineContext,
  Environment,
  startContext,
} from 'context-harness'
import { rebindHolder } from 'context-harness/vitest'
import { Container, inject, injectable, named, postConstruct, preDestroy } from 'inversify'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  childOf,
  classOf,
  constant,
  dynamic,
  major,
  moduleOf,
  singletons,
  sync,
  whenNamed,
} from '../support/inversify'
import { failureOf, never, sleep, started } from '../support/started'

/** A singleton class that logs its life. */
function tracked(log: string[], name: string, ...needs: any[]) {
  const type = classOf(name, ...needs)
  Object.assign(type.prototype, {
    setApplicationContext: () => log.push(`set ${name}`),
    onContextStart: () => void log.push(`start ${name}`),
    onContextClose: () => void log.push(`close ${name}`),
    async destroy() {
      log.push(`destroy ${name}`)
      await sleep(1)
      log.push(`destroyed ${name}`)
    },
  })
  ;(preDestroy() as any)(type.prototype, 'destroy', {})
  return type
}

describe('starting', () => {
  test('hooks run listed first and then in the order of building, and close in reverse, one at a time', async () => {
    const log = []
    const Pool = tracked(log, 'pool')
    const Repo = tracked(log, 'repo', Pool)
    const listed = {
      onContextStart: () => void log.push('start listed'),
      onContextClose: () => void log.push('close listed'),
    }
    const context = await started({ modules: [singletons(Repo, Pool)], hooks: [listed] })
    expect(log.splice(0)).toEqual([
      'set pool',
      'set repo',
      'start listed',
      'start pool',
      'start repo',
    ])
    await Promise.all([context.close(), context.close()])
    await context.close()
    expect(log).toEqual([
      'close repo',
      'close pool',
      'close listed',
      'destroy repo',
      'destroyed repo',
      'destroy pool',
      'destroyed pool',
    ])
  })

  test('modules load one at a time, even async ones', async () => {
    const log = []
    const slow = moduleOf(() => sleep(5).then(() => log.push('slow')))
    await started({ modules: [slow, moduleOf(() => log.push('quick'))] })
    expect(log).toEqual(['slow', 'quick'])
  })

  test('async beans are built at start, so that a sync get finds them', async () => {
    const Repo = classOf('Repo', 'pool')
    const context = await started({
      modules: [singletons(Repo), dynamic('pool', () => sleep(2).then(() => 'open'))],
    })
    expect(context.get<any>(Repo).needs).toEqual(['open'])
  })

  test('a lazy bean is built at its first use, and gets its hooks then', async () => {
    const log = []
    const [Eager, Lazy] = [tracked(log, 'eager'), tracked(log, 'lazy')]
    const context = await started({ modules: [singletons(Lazy, Eager)], lazy: (id) => id === Lazy })
    expect(log.splice(0)).toEqual(['set eager', 'start eager'])
    expect(context.get(Lazy)).toBe(context.get(Lazy))
    expect(log).toEqual(['set lazy', 'start lazy'])
  })

  test('simultaneous look-ups share one async build, and a failed one is tried again', async () => {
    let builds = 0
    const build = async () => {
      if (++builds === 1) throw new Error('not yet')
      return { builds }
    }
    const context = await started({ modules: [dynamic('pool', build)], lazy: true })
    await expect(context.getAsync('pool')).rejects.toThrow('not yet')
    const [a, b] = await Promise.all([context.getAsync('pool'), context.getAsync('pool')])
    expect([a, a === b]).toEqual([{ builds: 2 }, true])
  })

  test('named singletons are built at start, and an object bound twice gets its hooks once', async () => {
    const start = vi.fn()
    const twice = { onContextStart: start }
    const module = moduleOf((bind) => {
      for (const name of ['a', 'b'])
        whenNamed(
          bind('bean')
            .toDynamicValue(() => twice)
            .inSingletonScope(),
          name,
        )
    })
    await started({ modules: [module] })
    expect(start).toHaveBeenCalledOnce()
  })

  test('transients stay transient, and request scope lasts for one look-up', async () => {
    const Pair = classOf('Pair', 'request', 'request', 'each', 'each')
    const module = moduleOf((bind) => {
      bind(Pair).toSelf()
      bind('request')
        .toDynamicValue(() => ({}))
        .inRequestScope()
      bind('each').toDynamicValue(() => ({}))
    })
    const context = await started({ modules: [module] })
    const [first, second] = [context.get<any>(Pair).needs, context.get<any>(Pair).needs]
    expect([first[0] === first[1], first[0] === second[0], first[2] === first[3]]).toEqual([
      true,
      false,
      false,
    ])
  })

  test('conditions on ancestors see what they would in a plain container', async () => {
    const Leg = classOf('Leg', 'foot')
    const Arm = classOf('Arm', 'hand')
    @injectable()
    class Robot {
      constructor(
        @inject(Leg) @named('left') readonly left,
        @inject(Leg) @named('right') readonly right,
        @inject(Arm) readonly arm,
      ) {}
    }
    const module = moduleOf((bind) => {
      for (const side of ['left', 'right', 'spare']) {
        whenNamed(bind(Leg).toSelf().inSingletonScope(), side)
        bind('foot').toConstantValue(`${side} foot`).whenParentNamed(side)
      }
      bind(Arm).toSelf().inSingletonScope()
      bind('hand').toConstantValue('claw').whenAnyAncestorIs(Robot)
      bind(Robot).toSelf().inSingletonScope()
    })
    const context = await started({ modules: [module] })
    const { left, right, arm } = context.get(Robot)
    expect([left.needs, right.needs, arm.needs]).toEqual([['left foot'], ['right foot'], ['claw']])
    expect(context.get<any>(Leg, { name: 'spare' }).needs).toEqual(['spare foot'])
  })

  test('a chain 1,000 deep starts and resets in any order, but is refused if it is lazy', async () => {
    const chain = [classOf('Bean0')]
    while (chain.length < 1000) chain.push(classOf(`Bean${chain.length}`, chain.at(-1)))
    for (const types of [chain, chain.toReversed()]) {
      const context = await started({ modules: [singletons(...types)] })
      const before = context.get(chain.at(-1))
      await context.reset(chain[0])
      expect(context.get(chain.at(-1))).not.toBe(before)
    }
    const lazy = await started({ modules: [singletons(...chain)], lazy: true })
    expect(() => lazy.get(chain[300])).toThrow(/more than 200 unbuilt beans deep[^]*without `lazy`/)
  })

  test('look-ups take names and `optional`, and getAll may find nothing', async () => {
    const context = await started({
      modules: [moduleOf((bind) => whenNamed(bind('port').toConstantValue(80), 'http'))],
    })
    expect(context.get('port', { name: 'http' })).toBe(80)
    expect([
      context.has('port', { name: 'http' }),
      context.has('port', { name: 'ftp' }),
      context.has('port'),
    ]).toEqual([true, false, false])
    expect(context.get('absent', { optional: true })).toBeUndefined()
    expect(await context.getAsync('absent', { optional: true })).toBeUndefined()
    expect(context.getAll('absent')).toEqual([])
    expect(() => context.get(undefined)).toThrow(/got undefined.*circular import/)
  })
})

describe('a broken start', () => {
  test('names the bean and the chain, keeps the cause, and closes what was built', async () => {
    const log = []
    const cause = new Error('SMTP_URL is not set')
    const Pool = tracked(log, 'pool')
    const Billing = classOf('Billing', Pool, 'Mailer')
    const Checkout = classOf('Checkout', Billing)
    const modules = [
      singletons(Checkout, Billing, Pool),
      dynamic('Mailer', () => sleep(1).then(() => Promise.reject(cause))),
    ]
    const error = await failureOf(startContext(defineContext({ name: 'shop', modules })))
    expect(error).toBeInstanceOf(ContextStartError)
    expect(error.message).toMatch(
      /^Context "shop" \(.*lifecycle\.test\.ts:\d+\) could not start: building Mailer failed/,
    )
    expect(error.message).toContain('Wanted by: Checkout → Billing → Mailer')
    expect(error.cause).toBe(cause)
    expect(log).toContain('destroyed pool')
  })

  test('finds the bean whose @postConstruct threw', async () => {
    @injectable()
    class Mailer {
      @postConstruct() connect() {
        throw new Error('refused')
      }
    }
    const error = await failureOf(
      started({ modules: [singletons(classOf('Billing', Mailer), Mailer)] }),
    )
    expect(error.message).toMatch(/building Mailer failed[^]*Billing → Mailer[^]*refused/)
  })

  test('finds the bean that lacks a binding, and spots two copies of one class', async () => {
    const Billing = classOf('Billing', classOf('Mailer'))
    const Checkout = classOf('Checkout', Billing)
    const error = await failureOf(
      started({ modules: [singletons(Checkout, Billing, classOf('Mailer'))] }),
    )
    expect(error.message).toMatch(
      /building Billing failed[^]*Checkout → Billing[^]*two copies of one class/,
    )
    const context = await started({ modules: [singletons(classOf('Mailer'))] })
    expect(() => context.get(classOf('Mailer'))).toThrow('two copies of one class')
  })

  test('names a failing module or hook, and closes a parent that it started', async () => {
    const closed = vi.fn()
    const parent = defineContext({ hooks: [{ onContextClose: closed }] })
    const broken = moduleOf(() => JSON.parse('{'))
    await expect(started({ parent, modules: [constant('a', 1), broken] })).rejects.toThrow(
      'loading modules[1] failed',
    )
    expect(closed).toHaveBeenCalledOnce()
    const bean = { onContextStart: () => Promise.reject(new Error('port taken')) }
    await expect(started({ modules: [constant('Server', bean)] })).rejects.toThrow(
      /Server.onContextStart failed[^]*port taken/,
    )
  })

  test('times out under fake timers, naming the bean that hangs', async () => {
    vi.useFakeTimers()
    onTestFinished(() => void vi.useRealTimers())
    const modules = [singletons(classOf('Repo', 'Pool')), dynamic('Pool', never)]
    await expect(started({ modules }, { startTimeout: 20 })).rejects.toThrow(
      /building Pool timed out[^]*Repo → Pool[^]*20 ms/,
    )
  })

  test('destroys a bean that is finished after the time-out, and builds no more', async () => {
    const log = []
    const module = moduleOf((bind) => {
      bind('pool')
        .toDynamicValue(() => sleep(40).then(() => ({})))
        .inSingletonScope()
        .onDeactivation(() => void log.push('pool closed'))
      bind('next')
        .toDynamicValue(() => log.push('next built'))
        .inSingletonScope()
    })
    await expect(started({ modules: [module] }, { startTimeout: 5 })).rejects.toThrow('timed out')
    await expect.poll(() => log).toEqual(['pool closed'])
  })

  test('refuses an Inversify whose insides are not as expected', async () => {
    const container: any = new Container()
    if (major === 6) delete container._activations
    else container.register = () => {}
    await expect(started({ container })).rejects.toThrow(/not built as expected.*Install a version/)
  })
})

describe('closing', () => {
  test('goes on after a failure and a hang, and reports them all', async () => {
    const log = []
    const boom = new Error('boom')
    const modules = [
      singletons(tracked(log, 'first')),
      constant('Hung', { onContextClose: never }),
      constant('Broken', { onContextClose: () => Promise.reject(boom) }),
    ]
    const context = await started({ modules }, { closeTimeout: 20 })
    const error = await failureOf(context.close())
    expect(error).toBeInstanceOf(ContextCloseError)
    expect(error.errors).toEqual([boom, expect.any(Error)])
    expect(error.message).toMatch(
      /Broken.onContextClose failed: boom\n.*Hung.onContextClose failed: It timed out/,
    )
    expect([context.state, log.at(-1)]).toEqual(['closed', 'destroyed first'])
  })

  test('lets hooks use the holder, and even call close', async () => {
    const seen = []
    const onContextClose = async (context) => {
      seen.push(ContextHolder.get('answer'))
      await context.close()
    }
    await (
      await started({ modules: [constant('answer', 42)], hooks: [{ onContextClose }] })
    ).close()
    expect(seen).toEqual([42])
  })

  test('a closed context says who closed it', async () => {
    const context = await started({ modules: [constant('a', 1)] })
    context.get('a')
    await context.close()
    expect(() => context.get('a')).toThrow(ContextClosedError)
    expect(() => context.container.get('a')).toThrow(
      /closed by a call of close\(\) at .*lifecycle\.test\.ts:\d+/,
    )
  })

  test('`await using` closes it', async () => {
    const context = await started({})
    await context[Symbol.asyncDispose]()
    expect(context.state).toBe('closed')
  })
})

describe('a hierarchy', () => {
  test('never lets a child’s bean into a parent’s singleton', async () => {
    const Repo = classOf('Repo', 'url', Environment, ApplicationContext)
    const viaHolder = dynamic('looked up', () => ContextHolder.get('url'))
    const parent = defineContext({
      modules: [singletons(Repo), constant('url', 'parent'), viaHolder],
      lazy: true,
    })
    const child = await started({ parent, modules: [constant('url', 'child')] })
    const [url, environment, context] = child.get<any>(Repo).needs
    expect([url, child.get('looked up'), child.get('url')]).toEqual(['parent', 'parent', 'child'])
    expect(environment).toBe(child.parent.environment)
    expect(context).toBe(child.parent)
  })

  test('closes the child and then the parent that it started, but not one that it was handed', async () => {
    const log = []
    const named = (name) => ({
      name,
      hooks: [{ onContextClose: (context) => void log.push(context.name) }],
    })
    const shop = await started({ ...named('shop'), parent: defineContext(named('database')) })
    await (await started(named('job'), { parent: shop })).close()
    await started(named('tenant'), { parent: shop })
    expect(ContextHolder.current()).toBe(shop)
    await shop.close()
    expect(log).toEqual(['job', 'tenant', 'shop', 'database'])
  })

  test.runIf(major > 6)(
    'lets a child rebind a parent’s id, and leaves the parent’s bean alive',
    async () => {
      const log = []
      const Pool = tracked(log, 'pool')
      const shadow = moduleOf((_, rebind) => rebind(Pool).toConstantValue('fake'))
      const child = await started({
        parent: defineContext({ modules: [singletons(Pool)] }),
        modules: [shadow],
      })
      expect([child.get(Pool), child.parent.get(Pool)]).toEqual(['fake', expect.any(Pool)])
      expect(log).toEqual(['set pool', 'start pool'])
    },
  )

  test('follows an autobinding container, whose singletons stay shared', async () => {
    const option = major === 6 ? 'autoBindInjectable' : 'autobind'
    const Pool = classOf('Pool')
    const Repo = classOf('Repo', Pool)
    const context = await started({
      container: () => new Container({ [option]: true, defaultScope: 'Singleton' }),
    })
    const pools = []
    for (let test = 0; test < 2; test++) {
      const undo = await rebindHolder(context)
      pools.push(context.get<any>(Repo).needs[0])
      await undo()
    }
    expect(pools[0]).toBe(pools[1])
  })

  test('takes a factory’s child container, and refuses one that is no child', async () => {
    const parent = defineContext({ modules: [constant('url', 'parent')] })
    expect((await started({ parent, container: (_, outer) => childOf(outer) })).get('url')).toBe(
      'parent',
    )
    await expect(started({ parent, container: () => new Container() })).rejects.toThrow(
      'no child of that of its parent',
    )
  })
})

describe('an application’s own container', () => {
  test('keeps the singletons that it had built, and goes back as it came', async () => {
    const log = []
    const Pool = tracked(log, 'pool')
    const container = new Container()
    sync(container, 'load', singletons(Pool), constant('url', 'real'))
    const early = container.get(Pool)
    const extra = moduleOf((bind, rebind) => {
      bind('extra').toConstantValue(1)
      rebind('url').toConstantValue('test')
    })
    const context = await started({ container, modules: [extra] })
    expect([
      context.container === container,
      context.get(Pool) === early,
      container.get('url'),
    ]).toEqual([true, true, 'test'])
    await context.close()
    expect([
      container.isBound('extra'),
      container.isBound(Environment),
      container.get('url'),
    ]).toEqual([false, false, 'real'])
    expect(container.get(Pool)).not.toBe(early)
    expect(log.filter((line) => line === 'destroy pool')).toHaveLength(1)
  })

  test('serves one context at a time', async () => {
    const container = new Container()
    await started({ name: 'first', container })
    await expect(started({ container })).rejects.toThrow(/in use by context "first"/)
  })

  test('is not filled twice by a factory', async () => {
    const container = new Container()
    const module = singletons(classOf('Pool'))
    const factory = () => (sync(container, 'load', module), container)
    await (await started({ container: factory })).close()
    await expect(started({ container: factory })).rejects.toThrow(
      /bound Pool again. Make a new container/,
    )
  })
})
