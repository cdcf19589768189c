// Runs in a real Vitest worker, through the public API, and writes its figures to results.json.
import { writeFileSync } from 'node:fs'
import { ContextHolder, defineContext, startContext } from 'context-harness'
import { cachedContext, rebindHolder, setupContexts, testContext } from 'context-harness/vitest'
import { Container, ContainerModule, decorate, inject, injectable } from 'inversify'
import { afterAll, expect, test } from 'vitest'

const ROUNDS = 15
const results: Record<string, number[]> = {}
const record = (name: string, value: number) => (results[name] ??= []).push(value)
afterAll(() => writeFileSync('results.json', JSON.stringify(results)))

// A context patches this method for all containers. The plain side must not pay for that.
const plainGet: Container['get'] = Reflect.get(Container.prototype, 'get')

setupContexts({ maxContexts: Infinity })
const app = testContext(defineContext({}))

/** `size` singletons. Bean `index` needs the beans that `needsOf` names, which come before it. */
function application(size: number, needsOf: (index: number) => number[]) {
  const types: (new () => object)[] = []
  for (let index = 0; index < size; index++) {
    const type = class {
      needs: unknown[]
      constructor(...needs: unknown[]) {
        this.needs = needs
      }
    }
    needsOf(index).forEach((need, position) =>
      decorate(inject(types[need]!) as ParameterDecorator, type, position),
    )
    decorate(injectable(), type)
    types.push(type)
  }
  const module = new ContainerModule(({ bind }) =>
    types.forEach((type) => bind(type).toSelf().inSingletonScope()),
  )
  return { types, definition: defineContext({ modules: [module] }), module }
}

/** Beans 1 to 20 hold bean 0, directly or not. The others form a tree of their own. */
const wide = (size: number) =>
  application(size, (index) =>
    index === 0 || index === 21 ? [] : [index <= 20 ? index >> 2 : 21 + ((index - 22) >> 1)],
  )

/** Inversify makes weak references, whose targets are kept until the event loop turns. */
const turn = () => new Promise((resolve) => setTimeout(resolve))

async function microseconds(times: number, work: () => unknown) {
  await turn()
  const began = performance.now()
  for (let done = 0; done < times; done++) await work()
  return ((performance.now() - began) * 1000) / times
}

async function heap() {
  for (let round = 0; round < 3; round++) {
    await turn()
    globalThis.gc!()
  }
  return process.memoryUsage().heapUsed / 2 ** 20
}

async function layerOn({ types, definition }: ReturnType<typeof application>) {
  const context = await cachedContext(definition)
  const shared = context.get(types[20]!)
  return async () => {
    const undo = await rebindHolder(context)
    await app.override(types[0]!, {})
    if (app.get(types[20]!) === shared) throw new Error('The override missed a dependant.')
    await undo()
  }
}

test('a layer against a fresh container', async () => {
  const [small, large] = [wide(500), wide(5000)]
  const works = {
    fresh: () => {
      const container = new Container()
      container.load(small.module)
      for (const type of small.types) plainGet.call(container, type)
    },
    layer500: await layerOn(small),
    layer5000: await layerOn(large),
  }
  for (let round = -3; round < ROUNDS; round++) {
    for (const [name, work] of Object.entries(works)) {
      const time = await microseconds(name === 'fresh' ? 10 : 200, work)
      if (round >= 0) record(name, time)
    }
  }
  // The first 10,000 let V8's weak tables grow to their working size.
  await microseconds(10_000, works.layer500)
  record('heapBefore', await heap())
  await microseconds(10_000, works.layer500)
  record('heapAfter', await heap())
})

test('the holder against a plain container', async () => {
  const { types, definition, module } = wide(500)
  const container = new Container()
  container.load(module)
  await rebindHolder(definition)
  // Read once, since Vite turns each use of an import into a getter call.
  const holder = ContextHolder
  const ids = types.slice(100, 108)
  const times = 1_000_000
  const loops = {
    containerGet() {
      let found = 0
      for (let index = 0; index < times; index++)
        if (plainGet.call(container, ids[index & 7]!)) found++
      return found
    },
    holderGet() {
      let found = 0
      for (let index = 0; index < times; index++) if (holder.get(ids[index & 7]!)) found++
      return found
    },
  }
  for (let round = -3; round < ROUNDS; round++) {
    for (const [name, loop] of Object.entries(loops)) {
      const time = await microseconds(1, () => expect(loop()).toBe(times))
      if (round >= 0) record(name, (time * 1000) / times)
    }
  }
})

test('a tree of 31 transients against a plain container', async () => {
  // The classes do next to nothing, so that all of the time is the container's.
  const types: (new () => object)[] = []
  for (let index = 30; index >= 0; index--) {
    const type =
      index >= 15
        ? class {}
        : class {
            constructor(left?: unknown, right?: unknown) {
              const self = this as Record<string, unknown>
              self.left = left
              self.right = right
            }
          }
    for (const side of index >= 15 ? [] : [0, 1]) {
      decorate(inject(types[2 * index + 1 + side]!) as ParameterDecorator, type, side)
    }
    decorate(injectable(), type)
    types[index] = type
  }
  const module = new ContainerModule(({ bind }) => types.forEach((type) => bind(type).toSelf()))
  const container = new Container()
  container.load(module)
  const elsewhere = wide(25)
  await rebindHolder(elsewhere.definition.with({ modules: [module] }))
  // The test has a layer, which does not touch the tree.
  await app.override(elsewhere.types[0]!, {})
  const [root, ours] = [types[0]!, app.context.container]
  const sizeOf = (bean): number => (bean ? 1 + sizeOf(bean.left) + sizeOf(bean.right) : 0)
  const gets = {
    plainTree: () => plainGet.call(container, root),
    contextTree: () => ours.get(root),
  }
  for (let round = -3; round < ROUNDS; round++) {
    for (const [name, get] of Object.entries(gets)) {
      expect(sizeOf(get())).toBe(31)
      const time = await microseconds(1, () => {
        for (let done = 0; done < 20_000; done++) get()
      })
      if (round >= 0) record(name, time / 20_000)
    }
  }
})

test('a call on a bean that has no double', async () => {
  const counter = () =>
    class {
      count = 0
      add() {
        this.count++
      }
    }
  const [Plain, Bean] = [counter(), counter()]
  const module = new ContainerModule(({ bind }) => void bind(Bean).toSelf().inSingletonScope())
  const definition = defineContext({ modules: [module] })
  // It has had doubles, which are gone.
  const undo = await rebindHolder(definition)
  await app.stub(Bean)
  await app.mock(Bean)
  await undo()
  const objects = { objectCall: new Plain(), beanCall: (await cachedContext(definition)).get(Bean) }
  for (let round = -3; round < ROUNDS; round++) {
    for (const [name, object] of Object.entries(objects)) {
      const time = await microseconds(1, () => {
        for (let call = 0; call < 1_000_000; call++) object.add()
      })
      if (round >= 0) record(name, time / 1000)
    }
  }
})

test('a change by hand among many beans', async () => {
  const works = {}
  for (const size of [500, 5000]) {
    const { types, definition } = wide(size)
    const context = await cachedContext(definition)
    const shared = context.get(types[20]!)
    works[`edit${size}`] = async () => {
      const undo = await rebindHolder(context)
      context.container.rebind(types[0]!).toConstantValue({})
      if (app.get(types[20]!) === shared) throw new Error('The change missed a dependant.')
      await undo()
    }
  }
  for (let round = -3; round < ROUNDS; round++) {
    for (const [name, work] of Object.entries<() => unknown>(works)) {
      const time = await microseconds(200, work)
      if (round >= 0) record(name, time)
    }
  }
})

test('growth with size', async () => {
  const started = (make: (size: number) => ReturnType<typeof application>) => (size: number) => {
    const { definition } = make(size)
    return async () => [await startContext(definition)]
  }
  const { definition: base } = wide(25)
  let serial = 0
  const cases = {
    beans: [5000, started(wide)],
    chain: [1000, started((size) => application(size, (index) => (index ? [index - 1] : [])))],
    definitions: [
      1000,
      (size: number) => () =>
        Promise.all(
          Array.from({ length: size }, () =>
            cachedContext(base.with({ properties: { serial: serial++ } })),
          ),
        ),
    ],
  } as const
  for (const [name, [large, prepare]] of Object.entries(cases)) {
    for (const size of [large / 10, large]) {
      for (let round = -1; round < 5; round++) {
        const start = prepare(size)
        const before = await heap()
        const began = performance.now()
        const contexts = await start()
        const ms = performance.now() - began
        if (round >= 0) record(`${name}${size}`, ms)
        if (round >= 0) record(`${name}${size}Heap`, (await heap()) - before)
        for (const context of contexts) await context.close()
        // The cache forgets closed contexts at its next request.
        await cachedContext(base)
      }
    }
  }
})
