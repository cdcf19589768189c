import { ContextHolder, defineContext, startContext } from 'context-harness'
import { cachedContext, testContext } from 'context-harness/vitest'
import { Container, inject, injectable, optional } from 'inversify'
import { beforeAll, describe, expect, test, vi } from 'vitest'
import {
  classOf,
  constant,
  dynamic,
  major,
  moduleOf,
  singletons,
  sync,
  whenNamed,
} from '../support/inversify'
import { sleep, started } from '../support/started'

@injectable()
class Broker {
  constructor(@inject('cluster url') readonly url: string) {
    throw new Error('there is no broker here')
  }
  publish(_text: string): unknown {
    return 'real'
  }
}

@injectable()
class Orders {
  readonly publish
  constructor(@inject(Broker) readonly broker: Broker) {
    this.publish = broker.publish.bind(broker)
  }
}

const CLOUD = Symbol('cloud')
const configure = {
  onContextStart: (context) => void context.get(CLOUD).region.mockReturnValue('north'),
}
const shop = defineContext({
  modules: [singletons(Broker, Orders)],
  mocks: [Broker, CLOUD],
  hooks: [configure],
})

describe('a bean in `mocks`', () => {
  const app = testContext(shop)
  const objects = new Set()

  test.concurrent.for(['a', 'b', 'c'])(
    'is one object, whose methods and fields are each test’s own (%s)',
    async (name) => {
      const broker = await app.mock<any>(Broker)
      expect([
        objects.add(broker).size,
        broker instanceof Broker,
        app.get(Orders).broker === broker,
      ]).toEqual([1, true, true])
      expect(broker.publish('blank')).toBeUndefined()
      broker.publish.mockReturnValue(name)
      broker.topic = name
      await sleep(2)
      expect([app.get(Orders).publish(name), broker.topic]).toEqual([name, name])
      expect(broker.publish.mock.calls).toEqual([['blank'], [name]])
      expect(broker.publish).toHaveBeenLastCalledWith(name)
    },
  )

  test('answers any method if nothing binds it, and is no thenable', async () => {
    const cloud = await app.getAsync<any>(CLOUD)
    expect([cloud.upload('file'), cloud.then, vi.isMockFunction(cloud.upload)]).toEqual([
      undefined,
      undefined,
      true,
    ])
  })

  test.for([1, 2])(
    'begins each test as the start has configured it, whatever was reset (%i)',
    () => {
      const cloud = app.get<any>(CLOUD)
      expect([cloud.region(), cloud.region.mock.calls.length]).toEqual(['north', 1])
      vi.resetAllMocks()
      expect(cloud.region()).toBeUndefined()
    },
  )

  describe('under a suite that configures it', () => {
    beforeAll(
      () => void app.get<any>(Broker).publish.mockReturnValue('always').mockReturnValueOnce('once'),
    )
    test.for([1, 2])('begins each test from there (%i)', () => {
      const { publish } = app.get(Orders)
      expect([publish('a'), publish('b'), app.get<any>(CLOUD).region()]).toEqual([
        'once',
        'always',
        'north',
      ])
    })
  })

  test('is blank again after that suite, and can be overridden but not renewed', async () => {
    expect(app.get(Orders).publish('a')).toBeUndefined()
    await expect(app.renew(Broker)).rejects.toThrow(/Cannot renew Broker .*app\.mock/)
    await app.override(Broker, { publish: () => 'fake' } as any)
    expect(app.get(Orders).publish('a')).toBe('fake')
  })
})

describe('a lazy bean that is built on a test’s answer', () => {
  const app = testContext(
    shop.with({ modules: [dynamic('receipt', (get) => [get(Broker).publish('')])], lazy: true }),
  )

  test.for(['mine', undefined])('is that test’s alone (%s)', (answer) => {
    if (answer) app.get<any>(Broker).publish.mockReturnValue(answer)
    expect(app.get('receipt')).toEqual([answer])
  })
})

describe('`mocks`', () => {
  test('is in the key as a set, and so is autoMock', async () => {
    const contexts = await Promise.all(
      [
        { mocks: ['a', 'b'] },
        { mocks: ['b', 'a', 'b'] },
        { mocks: ['a'] },
        { mocks: ['a'], autoMock: true },
      ].map((options) => cachedContext(defineContext(options))),
    )
    expect(contexts.map((context) => contexts.indexOf(context))).toEqual([0, 0, 2, 3])
    expect(await cachedContext(defineContext({ mocks: ['b'] }).with({ mocks: ['a'] }))).toBe(
      contexts[0],
    )
  })

  test('keeps names and aliases, and takes transients and factories', async () => {
    const real = () => JSON.parse('{')
    const module = moduleOf((bind) => {
      for (const name of ['a', 'b']) whenNamed(bind('client').toDynamicValue(real), name)
      bind('target').toDynamicValue(real).inSingletonScope()
      bind('alias').toService('target')
      bind('make').toFactory(real)
    })
    const context = await started({ modules: [module], mocks: ['client', 'alias', 'make'] })
    const [a, again, b] = ['a', 'a', 'b'].map((name) => context.get('client', { name }))
    expect([a === again, a === b, context.get('alias') === context.get('target')]).toEqual([
      true,
      false,
      true,
    ])
    expect(vi.isMockFunction(context.get('make'))).toBe(true)
  })

  test('reaches what an exported container has built, and leaves that container as it came', async () => {
    const Billing = classOf('Billing', 'bank')
    const Checkout = classOf('Checkout', Billing)
    const container = new Container()
    sync(
      container,
      'load',
      dynamic('bank', () => ({ charge: () => 'real' })),
      singletons(Billing, Checkout),
    )
    const charge = () => container.get<any>(Checkout).needs[0].needs[0].charge()
    charge()
    const context = await started({ container, mocks: ['bank', 'unbound'] })
    expect(charge()).toBeUndefined()
    await context.close()
    expect([charge(), container.isBound('unbound')]).toEqual(['real', false])
  })

  test('refuses an id that a parent binds, and what has no methods', async () => {
    const parent = defineContext({ name: 'base', modules: [constant('bank', {})] })
    await expect(started({ parent, mocks: ['bank'] })).rejects.toThrow(
      /bank is listed.*parent "base".*parent's `mocks`/,
    )
    await started({ parent: parent.with({ mocks: ['bank'] }), mocks: ['bank'] })
    await expect(started({ modules: [constant('port', 80)], mocks: ['port'] })).rejects.toThrow(
      'it has no methods',
    )
    expect(() => defineContext({ mocks: [undefined] })).toThrow('mocks[0]')
    await expect(startContext(defineContext({ modules: [singletons(Broker)] }))).rejects.toThrow(
      'cluster url',
    )
  })
})

describe('autoMock', () => {
  abstract class Gateway {
    pay() {}
  }
  @injectable()
  class Checkout {
    constructor(
      @inject(Gateway) readonly gateway: Gateway,
      @inject('audit') readonly audit,
      @inject('tax') readonly tax,
      @inject('coupons') @optional() readonly coupons,
    ) {}
  }
  const modules = [
    singletons(Checkout),
    constant('tax', 21),
    dynamic('report', (get) => [
      get('printer'),
      ContextHolder.get('fax'),
      ContextHolder.get('phone', { optional: true }),
    ]),
  ]
  const app = testContext(defineContext({ modules, autoMock: true }))

  test.for([1, 2])(
    'mocks each required dependency that nothing binds, and no other (%i)',
    async () => {
      const { gateway, audit, tax, coupons } = app.get(Checkout)
      gateway.pay()
      audit.note('paid')
      expect([gateway instanceof Gateway, tax, coupons]).toEqual([true, 21, undefined])
      expect((await app.mock(Gateway)).pay).toHaveBeenCalledOnce()
      expect(app.get<any>('audit').note).toHaveBeenCalledExactlyOnceWith('paid')
    },
  )

  test('mocks what a bean looks up as it is built, but not what a test does', () => {
    expect(app.get<any[]>('report').map((bean) => bean && vi.isMockFunction(bean.any))).toEqual([
      true,
      true,
      undefined,
    ])
    expect(() => app.get('typo')).toThrow(/No (matching )?bindings/)
  })

  test('mocks for a class that a test binds, or that binds itself', async () => {
    const Late = classOf('Late', 'late need')
    app.context.container.bind(Late).toSelf()
    expect(vi.isMockFunction(app.get<any>(Late).needs[0].any)).toBe(true)
    const container = new Container({ [major === 6 ? 'autoBindInjectable' : 'autobind']: true })
    const context = await started({ container, autoMock: true })
    expect(context.get<any>(classOf('Outer', Late)).needs[0]).toBeInstanceOf(Late)
  })

  test('leaves nothing of that behind', () => expect(app.context.has('late need')).toBe(false))
})
