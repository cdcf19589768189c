import { defineContext } from 'context-harness'
import { cacheStats, testContext } from 'context-harness/vitest'
import { Container, inject, injectable, optional } from 'inversify'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest'
import { classOf, moduleOf, singletons, sync } from '../support/inversify'
import { sleep } from '../support/started'

const destroyed = vi.fn()
const Billing = classOf('Billing', 'mailer')
@injectable()
class Audit {
  constructor(@inject('sink') @optional() readonly sink) {}
}
const mail = moduleOf((bind) =>
  bind('mailer')
    .toDynamicValue(() => ({ real: true }))
    .inSingletonScope()
    .onDeactivation(() => void destroyed()),
)
const container = new Container()
sync(container, 'load', mail, singletons(Billing, Audit))
// Built before the context starts, as a module-level look-up would.
const early = container.get<any>(Billing)

const app = testContext(defineContext({ container }))
const mailer = () => container.get<any>(Billing).needs[0]
let starts
beforeAll(() => void (starts = cacheStats().starts))

function expectPristine() {
  expect(container.get(Billing)).toBe(early)
  expect(container.get('mailer')).toBe(early.needs[0])
  expect([container.isBound('sink'), container.get(Audit).sink, cacheStats().starts]).toEqual([
    false,
    undefined,
    starts,
  ])
  expect(destroyed).not.toHaveBeenCalled()
}

describe('an exported container', () => {
  beforeEach(expectPristine)
  afterAll(expectPristine)

  test('sees the test’s override, in a dependant that was built before the start', async () => {
    await app.override('mailer', 'fake')
    expect(mailer()).toBe('fake')
  })

  test('takes a rebind to its dependants, for one test', () => {
    sync(container, 'rebind', 'mailer').toConstantValue('fake')
    expect(mailer()).toBe('fake')
  })

  test('takes an unbind and an unload for one test', () => {
    sync(container, 'unbind', Audit)
    sync(container, 'unload', mail)
    expect([container.isBound(Audit), container.isBound('mailer')]).toEqual([false, false])
  })

  test('takes unbindAll for one test', async () => {
    await (container as any).unbindAll()
    expect(container.isBound(Billing)).toBe(false)
  })

  test('takes a new binding to a bean that did without it', () => {
    app.context.register('sink', 'file')
    expect(container.get(Audit).sink).toBe('file')
  })

  test('takes an activation handler for one test', () => {
    container.onActivation(Billing, () => 'activated')
    sync(container, 'rebind', 'mailer').toConstantValue('fake')
    expect(container.get(Billing)).toBe('activated')
  })

  let closed = 0
  test.for([0, 1])('destroys what a test bound, with that test (%i)', (before) => {
    container
      .bind('sink')
      .toDynamicValue(() => ({}))
      .inSingletonScope()
      .onDeactivation(() => void closed++)
    container.get('sink')
    expect(closed).toBe(before)
  })

  test('restores a snapshot in the middle of a test, and forgets one that is left', () => {
    container.snapshot()
    sync(container, 'rebind', 'mailer').toConstantValue('fake')
    expect(mailer()).toBe('fake')
    container.restore()
    expect(mailer()).toEqual({ real: true })
    container.snapshot()
  })
})

describe('the habit of snapshot, rebind and restore', () => {
  beforeEach(() => container.snapshot())
  afterEach(() => container.restore())
  afterAll(expectPristine)

  test.for(['one', 'two'])('keeps working (%s)', (fake) => {
    expect(mailer()).toEqual({ real: true })
    sync(container, 'rebind', 'mailer').toConstantValue(fake)
    expect(mailer()).toBe(fake)
  })
})

describe('a rebind in beforeAll', () => {
  beforeAll(() => void sync(container, 'rebind', 'mailer').toConstantValue('suite'))

  test.for([1, 2])('lasts for the suite (%i)', () => {
    expect(mailer()).toBe('suite')
    sync(container, 'rebind', 'mailer').toConstantValue('test')
    expect(mailer()).toBe('test')
  })
})

describe('concurrent tests', () => {
  beforeAll(expectPristine)
  afterAll(expectPristine)

  test.concurrent('may change a binding', async () => {
    sync(container, 'rebind', 'mailer').toConstantValue('first')
    await sleep(30)
    expect(mailer()).toBe('first')
  })

  test.concurrent('but not the same one', async () => {
    await sleep(5)
    expect(() => sync(container, 'rebind', 'mailer')).toThrow(
      /both change the binding of mailer[^]*app.override/,
    )
  })
})
