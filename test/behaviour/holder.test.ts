import { EventEmitter } from 'node:events'
import { inspect } from 'node:util'
import {
  ContextClosedError,
  ContextHolder,
  defineContext,
  externalBean,
  injectActive,
  NoActiveContextError,
  startContext,
} from 'context-harness'
import { rebindHolder } from 'context-harness/vitest'
import { Container, inject, injectable, postConstruct } from 'inversify'
import { describe, expect, test } from 'vitest'
import { classOf, constant, dynamic, singletons, sync } from '../support/inversify'
import { failureOf, sleep, started } from '../support/started'

describe('the active context', () => {
  test.for([1, 2])(
    'is missing in a test that declared none, whatever ran before (%i)',
    async () => {
      expect(ContextHolder.peek()).toBeUndefined()
      expect(() => ContextHolder.get('a')).toThrow(NoActiveContextError)
      await expect(ContextHolder.getAsync('a')).rejects.toThrow(
        /No context is active[^]*testContext/,
      )
      await startContext(defineContext({}))
    },
  )

  test('is the starting one in a constructor and an async @postConstruct', async () => {
    @injectable()
    class Legacy {
      early = ContextHolder.get('name')
      late
      @postConstruct() async init() {
        await sleep(1)
        this.late = ContextHolder.get('name')
      }
    }
    await started({ modules: [constant('name', 'old')] })
    const context = await started({ modules: [singletons(Legacy), constant('name', 'new')] })
    expect(context.get(Legacy)).toMatchObject({ early: 'new', late: 'new' })
  })

  test('is set by `run` for one async call tree alone', async () => {
    const [a, b] = [await started({ name: 'a' }), await started({ name: 'b' })]
    const name = (ms) => sleep(ms).then(() => ContextHolder.current().name)
    const seen = await Promise.all([
      ContextHolder.run(a, () => name(4)),
      name(2),
      ContextHolder.run(b, () => ContextHolder.run(a, () => name(1))),
    ])
    expect(seen).toEqual(['a', 'b', 'a'])
  })

  test('stays its own for work that outlived a start, until that is closed', async () => {
    const requests = new EventEmitter()
    const serve = async () => {
      for (;;) {
        const reply: any = await new Promise((resolve) => requests.once('request', resolve))
        reply(ContextHolder.getAsync('name'))
      }
    }
    const ask = () => new Promise((reply) => requests.emit('request', reply))
    const first = await started({
      modules: [constant('name', 'first')],
      hooks: [{ onContextStart: () => void serve() }],
    })
    await started({ modules: [constant('name', 'second')] })
    expect(await ask()).toBe('first')
    await first.close()
    await expect(ask()).rejects.toThrow(ContextClosedError)
  })

  test('can be a plain container, whose beans are left alone', async () => {
    const container = new Container()
    const Pool = classOf('Pool')
    sync(container, 'load', singletons(Pool))
    const undo: any = await rebindHolder(container)
    const pool = ContextHolder.get(Pool)
    await undo()
    expect(ContextHolder.peek()).toBeUndefined()
    expect(container.get(Pool)).toBe(pool)
  })

  test('goes back to the one before when a rebind is undone, in static holders too', async () => {
    let told
    const hooks = [{ setApplicationContext: (context) => (told = context.name) }]
    await started({ name: 'outer', hooks })
    const undo: any = await rebindHolder(defineContext({ name: 'inner', hooks }))
    expect([ContextHolder.current().name, told]).toEqual(['inner', 'inner'])
    void undo()
    expect([ContextHolder.current().name, told]).toEqual(['outer', 'outer'])
  })
})

describe('the matchers', () => {
  test('name the expected and the actual context', async () => {
    const Pool = classOf('Pool')
    const database = defineContext({ name: 'database', modules: [singletons(Pool)] })
    const [shop, admin] = [
      defineContext({ name: 'shop', parent: database }),
      defineContext({ name: 'admin' }),
    ]
    expect(() => expect(shop).toBeActiveContext()).toThrow(/"shop".* but no context is active/)
    await rebindHolder(shop)
    expect(shop).toBeActiveContext()
    expect(ContextHolder.current()).toBeActiveContext()
    expect(database).not.toBeActiveContext()
    expect(() => expect(admin).toBeActiveContext()).toThrow(
      /"admin" \(.*:\d+\) to be active, but the active one is "shop"/,
    )

    const pool = ContextHolder.get(Pool)
    expect(pool).toBelongToContext(shop)
    expect(ContextHolder.lazy(Pool)).toBelongToContext(ContextHolder.current())
    expect(new Pool()).not.toBelongToContext(shop)
    expect(() => expect(pool).toBelongToContext(admin)).toThrow(
      /Pool to belong to context "admin".* it belongs to "database"/,
    )
    expect(() => expect('shop').not.toBeActiveContext()).toThrow('Pass a definition or a context')
  })
})

describe('a live reference', () => {
  @injectable()
  class Basket {
    #items = ['apple']
    label = 'basket'
    get size() {
      return this.#items.length
    }
    add(item) {
      this.#items.push(item)
      return this
    }
    [Symbol.iterator]() {
      return this.#items.values()
    }
  }
  const basket = ContextHolder.lazy(Basket)

  test('behaves like the bean', async () => {
    const context = await started({
      modules: [singletons(Basket), constant('prices', new Map([['apple', 1]]))],
    })
    expect(basket.add('pear')).toBe(basket)
    basket.label = 'bag'
    expect([basket.size, [...basket], basket instanceof Basket, 'add' in basket]).toEqual([
      2,
      ['apple', 'pear'],
      true,
      true,
    ])
    expect([context.get(Basket).label, JSON.stringify(basket)]).toEqual(['bag', '{"label":"bag"}'])
    expect(inspect(basket)).toBe(inspect(context.get(Basket)))
    expect(ContextHolder.lazy<Map<string, number>>('prices').get('apple')).toBe(1)
  })

  test('has methods that follow the context even when they are kept', async () => {
    await started({ modules: [singletons(Basket)] })
    const add = Reflect.get(basket, 'add')
    const second = await started({ modules: [singletons(Basket)] })
    add('pear')
    expect(second.get(Basket).size).toBe(2)
  })

  test('survives being awaited, logged and printed while no context is active', async () => {
    expect((await Promise.resolve(basket)) === basket).toBe(true)
    expect(inspect({ basket })).toBe('{ basket: [live reference to Basket] }')
    expect(() => expect({ basket }).toEqual({ basket: 1 })).toThrow(/to deeply equal/)
    expect(() => expect(basket).toBe(1)).toThrow(/to be 1/)
    expect(() => expect(ContextHolder.container).toBeNull()).toThrow(/to be null/)
    expect(() => basket.size).toThrow(NoActiveContextError)
  })
})

describe('injectActive', () => {
  test('says why when a class field would hide it', () => {
    const declare = () => {
      class Invoice {
        pattern = /[{']/
        @injectActive('tax') tax
      }
      return Invoice
    }
    expect(declare).toThrow(/Invoice.tax is a class field.*declare tax/)
  })

  test.for([
    'class A { tax; }',
    'class A{other=1;tax}',
    'class A {\n  run() {}\n  tax\n}',
    'class A { constructor() { __publicField(this, "tax") } }',
    'class A { constructor() { Object.defineProperty(this, "tax", { value: void 0 }) } }',
  ])('spots the field in %j', (source) => {
    // oxlint-disable-next-line typescript/no-implied-eval -- a compiler would rewrite these
    const type = new Function(`return ${source}`)()
    expect(() => injectActive('tax')(type.prototype, 'tax')).toThrow('is a class field')
  })

  test('is not misled by the name elsewhere in the class, and refuses assignment', async () => {
    class Invoice {
      @injectActive('tax') declare tax: number
      note = 'x; tax = 1'
      total(net) {
        let tax = 0
        tax = this.tax
        return net + tax
      }
    }
    await started({ modules: [constant('tax', 21)] })
    expect(new Invoice().total(100)).toBe(121)
    expect(() => (new Invoice().tax = 1)).toThrow('app.override')
  })
})

describe('whenReady', () => {
  test('rejects if the start fails, or the signal aborts', async () => {
    const waiting = failureOf(ContextHolder.whenReady())
    const error = await failureOf(started({ modules: [dynamic('a', () => JSON.parse('{'))] }))
    expect(await waiting).toBe(error)
    await expect(ContextHolder.whenReady({ signal: AbortSignal.timeout(1) })).rejects.toMatchObject(
      { name: 'TimeoutError' },
    )
    await expect(ContextHolder.whenReady({ signal: AbortSignal.abort('no') })).rejects.toBe('no')
  })

  test('waits, inside a bean, for the end of that bean’s own start', async () => {
    let seen
    const module = dynamic(
      'early',
      () => void (seen = ContextHolder.whenReady().then((context) => context.state)),
    )
    await started({
      modules: [module],
      hooks: [{ onContextStart: async () => void (await sleep(5)) }],
    })
    expect(await seen).toBe('running')
  })
})

describe('an external bean', () => {
  test('throws on use before adoption, naming the bean', async () => {
    const Billing = classOf('Billing', 'Ledger')
    const context = await started({ modules: [singletons(Billing), externalBean('Ledger')] })
    expect(() => context.get<any>(Billing).needs[0].book()).toThrow(
      /external bean Ledger .* before it was adopted/,
    )
    expect(() => ContextHolder.adopt('Other', {})).toThrow('Add externalBean(Other)')
  })

  test('may be adopted before any context starts', async () => {
    const id = Symbol('Ledger')
    const ledger = ContextHolder.adopt(id, {})
    expect((await started({ modules: [externalBean(id)] })).get(id)).toBe(ledger)
  })
})

describe('beans that look each other up while being built', () => {
  const circular = /Circular path: (A → B → A|B → A → B)[^]*onContextStart/

  test('get the path when they are sync', async () => {
    const modules = [dynamic('A', () => ContextHolder.get('B')), dynamic('B', (get) => get('A'))]
    await expect(started({ modules })).rejects.toThrow(circular)
  })

  test('get the path when they are async, even if both were asked for at once', async () => {
    const after = (ms, id) => () => sleep(ms).then(() => ContextHolder.getAsync(id))
    const modules = [dynamic('A', after(1, 'B')), dynamic('B', after(3, 'A'))]
    await expect(started({ modules })).rejects.toThrow(circular)
    const context = await started({ modules, lazy: true })
    const errors = await Promise.all([
      failureOf(context.getAsync('A')),
      failureOf(context.getAsync('B')),
    ])
    for (const error of errors) expect(error.message).toMatch(circular)
  })

  test('get the path through a @postConstruct', async () => {
    @injectable()
    class A {
      @postConstruct() init() {
        ContextHolder.get('B')
      }
    }
    await expect(
      started({ modules: [singletons(A), dynamic('B', (get) => get(A))] }),
    ).rejects.toThrow(circular)
  })
})

describe('wiring by hand', () => {
  test('a failed autowire leaves the object as it was', async () => {
    class Entity {
      @inject('a') a
      @inject('missing') b
    }
    const context = await started({ modules: [constant('a', 1)] })
    const entity = new Entity()
    expect(() => context.autowire(entity)).toThrow(/bindings found/)
    expect(entity.a).toBeUndefined()
  })

  test('register refuses a bound id, and unregister an unbound one', async () => {
    const context = await started({ modules: [constant('a', 1)] })
    expect(() => context.register('a', 2)).toThrow('already bound')
    await expect(context.unregister('b')).rejects.toThrow('not bound')
  })

  test('unregister gives a bean its close hook, once', async () => {
    const log = []
    const context = await started({})
    context.register('job', { onContextClose: () => sleep(1).then(() => log.push('closed')) })
    await context.unregister('job')
    expect([log.length, context.has('job')]).toEqual([1, false])
    await context.close()
    expect(log).toEqual(['closed'])
  })
})

test('several failing listeners all reach the publisher', async () => {
  const failing = (message) => ({ onContextEvent: () => Promise.reject(new Error(message)) })
  const context = await started({ hooks: [failing('one'), failing('two')] })
  const error = await failureOf(context.publish({}))
  expect(error.errors.map(({ message }) => message)).toEqual(['one', 'two'])
})
