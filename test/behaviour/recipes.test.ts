// docs/recipes.md quotes this file.
import {
  ContextHolder,
  defineContext,
  externalBean,
  injectActive,
  startContext,
} from 'context-harness'
import { rebindHolder } from 'context-harness/vitest'
import {
  inject,
  injectable,
  multiInject,
  named,
  optional,
  postConstruct,
  preDestroy,
  tagged,
} from 'inversify'
import { expect, test } from 'vitest'
import {
  constant,
  dynamic,
  moduleOf,
  singletons,
  whenNamed,
  whenTagged,
} from '../support/inversify'
import { failureOf } from '../support/started'

class Tax {
  constructor(readonly percent: number) {}
}

const taxOf = (percent: number) =>
  moduleOf((bind) => {
    bind(Tax).toConstantValue(new Tax(percent))
    whenNamed(bind('rate').toConstantValue(percent + 1), 'luxury')
    whenTagged(bind('rate').toConstantValue(percent + 2), 'region', 'north')
    for (const fee of [percent, 0]) bind('fee').toConstantValue(fee)
  })

/** Runs a check on context A, then B, then A again. Their tax is 21 and 9. */
async function onEach(check: (percent: number) => unknown, options = {}) {
  const [a, b] = [21, 9].map((percent) =>
    defineContext({ modules: [taxOf(percent)] }).with(options),
  )
  const seen = []
  for (const [definition, percent] of [
    [a, 21],
    [b, 9],
    [a, 21],
  ] as const) {
    const undo = await rebindHolder(definition)
    seen.push(ContextHolder.current())
    await check(percent)
    await undo()
  }
  expect([seen[0] === seen[2], seen[0] === seen[1]]).toEqual([true, false])
}

test('autowire fills an object made with new', async () => {
  class Entity {
    @inject(Tax) tax!: Tax
  }
  class Order extends Entity {
    @inject('rate') @named('luxury') luxuryRate!: number
    @inject('rate') @tagged('region', 'north') northRate!: number
    @inject('coupon') @optional() coupon = 'none'
    @multiInject('fee') fees!: number[]
  }

  await onEach((percent) => {
    const order = ContextHolder.autowire(new Order())
    const rates = { luxuryRate: percent + 1, northRate: percent + 2 }
    expect(order).toEqual({ tax: { percent }, ...rates, coupon: 'none', fees: [percent, 0] })
  })
})

test('create builds a class that is not bound', async () => {
  @injectable()
  class TaxReport {
    title = ''
    constructor(@inject(Tax) readonly tax: Tax) {}
    @postConstruct() prepare() {
      this.title = `Tax at ${this.tax.percent}%`
    }
  }

  await onEach((percent) => {
    const report = ContextHolder.current().create(TaxReport)
    expect([report.title, ContextHolder.has(TaxReport)]).toEqual([`Tax at ${percent}%`, false])
  })
})

test('a field and a constant follow the context', async () => {
  const tax = ContextHolder.lazy(Tax)

  class Invoice {
    @injectActive(Tax) declare readonly tax: Tax
  }

  const invoice = new Invoice()
  await onEach((percent) => expect([tax.percent, invoice.tax.percent]).toEqual([percent, percent]))
})

test('a bridge exposes a few beans and no more', async () => {
  const services = ContextHolder.bridge({ tax: Tax })

  await onEach((percent) => expect(services.tax.percent).toBe(percent))
  expect([
    Reflect.ownKeys(services),
    Object.getPrototypeOf(services),
    Object.isFrozen(services),
  ]).toEqual([['tax'], null, true])
})

test('the forwarding container takes an exported one’s place', async () => {
  const container = ContextHolder.container

  await onEach((percent) =>
    expect([container.get(Tax).percent, container.isBound('x')]).toEqual([percent, false]),
  )
})

test('an external bean and a managed one hold each other', async () => {
  class Ledger {
    readonly billing = ContextHolder.lazy(Billing)
    constructor(readonly owner: string) {}
  }

  @injectable()
  class Billing {
    constructor(@inject(Ledger) readonly ledger: Ledger) {}
  }

  const options = { modules: [singletons(Billing), externalBean(Ledger)] }
  const adopted = new Set()
  await onEach((percent) => {
    const owner = `shop at ${percent}`
    if (!adopted.has(percent)) ContextHolder.adopt(Ledger, new Ledger(owner))
    adopted.add(percent)
    expect(ContextHolder.get(Ledger).billing.ledger.owner).toBe(owner)
  }, options)
})

test('whenReady serves code that runs too early', async () => {
  async function warmUp() {
    const context = await ContextHolder.whenReady({ signal: AbortSignal.timeout(30_000) })
    return context.get(Tax).percent
  }

  const early = warmUp()
  await onEach(async (percent) => expect([await early, await warmUp()]).toEqual([21, percent]))
})

test('a job has beans of its own', async () => {
  const job = defineContext({ name: 'job', modules: [dynamic('batch', () => [])] })

  async function runJob<T>(work: () => Promise<T>) {
    const context = await startContext(job, { parent: ContextHolder.current() })
    try {
      return await ContextHolder.run(context, work)
    } finally {
      await context.close()
    }
  }

  await onEach(async (percent) => {
    const work = async () => [
      ContextHolder.get<number[]>('batch').push(1),
      ContextHolder.get(Tax).percent,
    ]
    expect(await Promise.all([runJob(work), runJob(work)])).toEqual([
      [1, percent],
      [1, percent],
    ])
    expect(ContextHolder.has('batch')).toBe(false)
  })
})

test('beans come and go at run time, or by profile', async () => {
  const [fakeMail, smtp] = [constant('mail', 'fake'), constant('mail', 'smtp')]
  const options = {
    profiles: ['test'],
    modules: [(environment) => (environment.profiles.has('test') ? fakeMail : smtp)],
  }

  await onEach(async (percent) => {
    const plugin = { percent }
    const context = ContextHolder.current()
    context.register('plugin', plugin)
    expect([ContextHolder.get('plugin'), ContextHolder.get('mail')]).toEqual([plugin, 'fake'])
    await context.unregister('plugin')
    expect(ContextHolder.has('plugin')).toBe(false)
  }, options)
})

test('an unmanaged resource is left open', async () => {
  @injectable()
  class Pool {
    isOpen = true
    @preDestroy() close() {
      this.isOpen = false
    }
  }
  const postgres = singletons(Pool)
  const borrowing = defineContext({ modules: [postgres], unmanaged: (id) => id === Pool })

  for (const definition of [borrowing, defineContext({ modules: [postgres] }), borrowing]) {
    const context = await startContext(definition)
    const pool = ContextHolder.get(Pool)
    await context.close()
    expect(pool.isOpen).toBe(definition === borrowing)
  }
})

test('a bean calls itself through its wrapper', async () => {
  @injectable()
  class Prices {
    of(item: string) {
      return item.length
    }
    ofAll(items: string[]) {
      return items.map((item) => ContextHolder.get(Prices).of(item))
    }
  }

  const withTax = (_: unknown, prices: Prices) => {
    const { percent } = ContextHolder.get(Tax)
    return Object.assign(Object.create(prices), { of: (item: string) => prices.of(item) + percent })
  }
  const modules = [
    moduleOf((bind) => bind(Prices).toSelf().inSingletonScope().onActivation(withTax)),
  ]
  await onEach(
    (percent) => expect(ContextHolder.get(Prices).ofAll(['tea'])).toEqual([3 + percent]),
    { modules },
  )
})

test('an event goes up the hierarchy, past a listener that fails', async () => {
  class OrderPlaced {
    constructor(readonly total: number) {}
  }

  @injectable()
  class Sales {
    total = 0
    onContextEvent(event: object) {
      if (event instanceof OrderPlaced) this.total += event.total
    }
  }

  const failure = new Error('broken listener')
  const options = {
    parent: defineContext({ modules: [singletons(Sales)] }),
    hooks: [{ onContextEvent: () => Promise.reject(failure) }],
  }
  const totals = []
  await onEach(async (total) => {
    const place = async () => {
      await ContextHolder.current().publish(new OrderPlaced(total))
    }
    expect(await failureOf(place())).toBe(failure)
    totals.push(ContextHolder.get(Sales).total)
  }, options)
  expect(totals).toEqual([21, 30, 51])
})

test('two beans find each other once both exist', async () => {
  @injectable()
  class Stock {
    orders!: Orders
    onContextStart() {
      this.orders = ContextHolder.get(Orders)
    }
  }

  @injectable()
  class Orders {
    constructor(@inject(Stock) readonly stock: Stock) {}
  }

  await onEach(
    () => expect(ContextHolder.get(Orders).stock.orders).toBe(ContextHolder.get(Orders)),
    { modules: [singletons(Stock, Orders)] },
  )
})
