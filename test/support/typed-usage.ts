// Type-checked in strict mode against the built package, and never run.
import {
  ApplicationContext,
  ContextHolder,
  defineContext,
  Environment,
  externalBean,
  injectActive,
  startContext,
  type ContextHooks,
} from 'context-harness'
import { contextHarness } from 'context-harness/plugin'
import { cacheStats, contextFixture, rebindHolder, testContext } from 'context-harness/vitest'
import { Container, ContainerModule, inject } from 'inversify'
import { beforeEach, expect, expectTypeOf, test } from 'vitest'
import { defineConfig } from 'vitest/config'

abstract class Mailer {
  abstract send(total: number): Promise<void>
}
class Tax {
  constructor(readonly percent: number) {}
}

const hooks: ContextHooks = { aroundTest: (runTest) => runTest() }
const shop = defineContext({
  container: new Container(),
  modules: [
    new ContainerModule(() => {}),
    externalBean(Tax),
    (environment) => (environment.get<boolean>('x') ? externalBean('y') : undefined),
  ],
  unmanaged: (id) => id === Tax,
  perTest: [Mailer, 'cart', Symbol('session')],
  hooks: [hooks],
})
// @ts-expect-error -- an unknown option
shop.with({ module: [] })

const context = await startContext(shop, { parent: ContextHolder.current() })
expectTypeOf(ContextHolder.get(Mailer)).toEqualTypeOf<Mailer>()
expectTypeOf(ContextHolder.get(Tax, { optional: true })).toEqualTypeOf<Tax | undefined>()
expectTypeOf(ContextHolder.get('port')).toBeUnknown()
expectTypeOf(ContextHolder.get<number>('port', { name: 'http' })).toBeNumber()
expectTypeOf(context.get(ApplicationContext)).toEqualTypeOf<ApplicationContext>()
expectTypeOf(context.getAsync(Tax)).toEqualTypeOf<Promise<Tax>>()
expectTypeOf(context.getAll(Tax)).toEqualTypeOf<Tax[]>()
expectTypeOf(context.create(Tax)).toEqualTypeOf<Tax>()
expectTypeOf(context.publish({})).toEqualTypeOf<Promise<void>>()
expectTypeOf(context.unregister(Tax)).toEqualTypeOf<Promise<void>>()
expectTypeOf(ContextHolder.autowire(new Tax(1))).toEqualTypeOf<Tax>()
expectTypeOf(ContextHolder.lazy(Mailer)).toEqualTypeOf<Mailer>()
expectTypeOf(ContextHolder.adopt(Tax, new Tax(1))).toEqualTypeOf<Tax>()
expectTypeOf(ContextHolder.container).toEqualTypeOf<Container>()
expectTypeOf(ContextHolder.whenReady()).toEqualTypeOf<Promise<ApplicationContext>>()
expectTypeOf(ContextHolder.run(context, () => 1)).toBeNumber()
expectTypeOf(ContextHolder.bridge({ tax: Tax, mailer: Mailer })).toEqualTypeOf<{
  readonly tax: Tax
  readonly mailer: Mailer
}>()
// @ts-expect-error -- not a Tax
context.register(Tax, {})
// @ts-expect-error -- not a Tax
ContextHolder.adopt(Tax, {})
// @ts-expect-error -- an abstract class cannot be built
context.create(Mailer)

export class Aware {
  @inject(Environment) environment!: Environment
  constructor(@inject(ApplicationContext) readonly context: ApplicationContext) {}
}
// @ts-expect-error -- contexts make their own
new Environment({})
// @ts-expect-error -- not a container
defineContext({ container: {} })
defineContext({
  container(environment, parent) {
    expectTypeOf(environment).toEqualTypeOf<Environment>()
    expectTypeOf(parent).toEqualTypeOf<Container | undefined>()
    return new Container()
  },
})

export class Invoice {
  @injectActive(Tax) declare readonly tax: Tax
}

const app = testContext(shop, { dirties: 'after-each' })
beforeEach(() => rebindHolder(shop))
;(await app.mock(Mailer)).send.mockResolvedValue()
;(await app.stub(Mailer)).send.mockResolvedValue()
expectTypeOf(await app.renew(Tax)).toEqualTypeOf<Tax>()
shop.with({ mocks: [Mailer, 'broker'], autoMock: true })
expectTypeOf(await app.override(Tax, new Tax(0))).toEqualTypeOf<Tax>()
// @ts-expect-error -- not a Tax
await app.override(Tax, { rate: 1 })
// @ts-expect-error -- no such mode
testContext(shop, { dirties: 'always' })
expectTypeOf(cacheStats().hits).toBeNumber()

test.extend({ app: contextFixture(shop) })('a fixture is typed', ({ app: given }) => {
  expectTypeOf(given.get(Tax)).toEqualTypeOf<Tax>()
})

expect(shop).toBeActiveContext()
expect(app.get(Tax)).not.toBelongToContext(context)
// @ts-expect-error -- a name is no context
expect(app.get(Tax)).toBelongToContext('shop')

expectTypeOf(context.container.get(ApplicationContext)).toEqualTypeOf<ApplicationContext>()
expectTypeOf(context.container.get(Environment)).toEqualTypeOf<Environment>()

export default defineConfig({ plugins: [contextHarness({ report: { html: 'report.html' } })] })
