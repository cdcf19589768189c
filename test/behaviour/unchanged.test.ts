// What the application can see of its own functions and containers is the same in a context.
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { defineContext } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import { Container, inject, injectable } from 'inversify'
import { describe, expect, onTestFinished, test } from 'vitest'
import { childOf, classOf, dynamic, singletons, sync } from '../support/inversify'
import { sleep, started } from '../support/started'

const app = testContext(defineContext({ name: 'host' }))

@injectable()
class Methods {
  field = (_a, _b) => {}
  constructor() {
    this.selfBound = this.selfBound.bind(this)
  }
  plain(_error, _request, _response, _next) {}
  selfBound(_a, _b, _c) {}
  async promising(_a) {}
  *generating(_a, _b) {}
  tagged() {}
}
Object.assign(Reflect.get(Methods.prototype, 'tagged'), { route: '/tagged' })
const KEYS = ['plain', 'selfBound', 'promising', 'generating', 'tagged', 'field']

@injectable()
class Keeper {
  readonly kept: Record<string, unknown>
  constructor(@inject(Methods) methods: any) {
    const { plain, promising, generating, tagged, field } = methods
    const bound = KEYS.map((key) => [`bound ${key}`, methods[key].bind(methods)])
    this.kept = {
      ...Object.fromEntries(bound),
      plain,
      promising,
      generating,
      tagged,
      field,
      partial: methods.plain.bind(methods, 1),
      bind: Reflect.get(Function.prototype, 'bind'),
    }
  }
}

const look = (method: any) => ({
  kind: [typeof method, Object.prototype.toString.call(method), method.constructor.name],
  inherits: Object.getPrototypeOf(method) === method.constructor.prototype,
  own: Object.entries(Object.getOwnPropertyDescriptors(method)).map(([key, property]) => [
    key,
    key === 'prototype' ? { ...property, value: undefined } : property,
  ]),
})

/** All that can be seen of the two beans' functions, short of their text. */
function observe(get: (id: any) => any) {
  const [methods, { kept }] = [get(Methods), get(Keeper)]
  return {
    kept: Object.entries(kept).map(([name, method]) => [name, look(method)]),
    methods: KEYS.map((key) => [key, look(methods[key])]),
    enumerable: Object.keys(methods),
    place: {
      descriptors: Object.entries(Object.getOwnPropertyDescriptors(methods)).map(
        ([key, { value, ...flags }]) => [key, typeof value, flags],
      ),
      isKept: KEYS.map((key) => kept[key] === methods[key]),
      isInherited: KEYS.map((key) => Methods.prototype[key] === methods[key]),
      text: KEYS.map((key) => String(methods[key])),
    },
  }
}

describe('a function looks as it does in a plain container', () => {
  const modules = [singletons(Methods, Keeper)]
  const container = new Container()
  sync(container, 'load', ...modules)
  const plain = observe((id) => container.get(id))

  test.for([false, true])('with no double (lazy: %s)', async (lazy) => {
    const context = await started({ modules, lazy })
    expect(observe((id) => context.get(id))).toEqual(plain)
  })

  test.for(['spy', 'stub', 'mock'])('under a %s, and wholly so after it', async (kind) => {
    const context = await started({ modules })
    const beans = new Map<any, any>([Methods, Keeper].map((id) => [id, context.get<any>(id)]))
    const close = await rebindHolder(context)
    await app[kind](Methods)
    // A double has to put its wrappers on the bean.
    expect({ ...observe((id) => beans.get(id)), place: plain.place }).toEqual(plain)
    await close()
    expect(observe((id) => beans.get(id))).toEqual(plain)
  })
})

test('a retry that comes at once after an async failure builds again', async () => {
  // A plain container of 6 leaves a rejection unhandled.
  const ignore = () => {}
  process.on('unhandledRejection', ignore)
  onTestFinished(() => void process.off('unhandledRejection', ignore))
  let attempts = 0
  const Service = classOf('Service', 'db')
  const db = dynamic('db', async () => {
    if (++attempts === 1) throw new Error('first try failed')
    return 'up'
  })
  const { container } = await started({ modules: [db, singletons(Service)], lazy: true })
  try {
    await container.getAsync(Service)
  } catch {
    // The retry must follow in the same turn.
  }
  expect((await container.getAsync<any>(Service)).needs).toEqual(['up'])
})

test('discarded child containers leave no more memory than in a plain container', async () => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const heap = async () => {
    for (let turn = 0; turn < 3; turn++) await sleep(5).then(() => collect())
    return process.memoryUsage().heapUsed
  }
  const Request = classOf('Request', 'shared', 'user')
  const children = 15_000
  const growthIn = async (container: Container) => {
    const before = await heap()
    for (let index = 0; index < children; index++) {
      const child = childOf(container)
      child.bind('user').toConstantValue({ index })
      child.bind(Request).toSelf()
      child.get(Request)
    }
    return ((await heap()) - before) / children
  }
  const modules = [dynamic('shared', () => ({}))]
  const plain = new Container()
  sync(plain, 'load', ...modules)
  // Earlier tests' garbage can make this negative. A leak is about 400 bytes for each child.
  const bytesForEach = Math.max(await growthIn(plain), 0)
  expect(await growthIn((await started({ modules })).container)).toBeLessThan(bytesForEach + 200)
})
