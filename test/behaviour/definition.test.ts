import { ContextHolder, defineContext, Environment, startContext } from 'context-harness'
import { cachedContext } from 'context-harness/vitest'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { constant } from '../support/inversify'
import { started } from '../support/started'

const [one, two] = [constant('one', 1), constant('two', 2)]
const share = async (a, b) =>
  (await cachedContext(defineContext(a))) === (await cachedContext(defineContext(b)))

function cyclic() {
  const value: any = { name: 'ring' }
  value.self = { value }
  return value
}

describe('the key', () => {
  test.for([
    ['repeated modules', { modules: [one, two] }, { modules: [one, two, one] }],
    ['profiles in another order', { profiles: ['a', 'b'] }, { profiles: ['b', 'a', 'a'] }],
    [
      'plain data in another key order',
      { properties: { p: { a: 1, b: [2] } } },
      { properties: { p: { b: [2], a: 1 } } },
    ],
    ['equal cyclic data', { properties: { p: cyclic() } }, { properties: { p: cyclic() } }],
    ['names and perTest', { name: 'x', perTest: ['one'] }, { name: 'y' }],
    [
      'equal parents',
      { parent: defineContext({ modules: [one] }) },
      { parent: defineContext({ modules: [one] }) },
    ],
  ])('ignores %s', async ([, a, b]) => {
    expect(await share(a, b)).toBe(true)
  })

  test.for([
    ['the order of modules', { modules: [one, two] }, { modules: [two, one] }],
    ['a number and its text', { properties: { p: 1 } }, { properties: { p: '1' } }],
    ['a list and an object', { properties: { p: [] } }, { properties: { p: {} } }],
    ['two equal dates', { properties: { p: new Date(0) } }, { properties: { p: new Date(0) } }],
    [
      'two symbols of one name',
      { properties: { p: Symbol('s') } },
      { properties: { p: Symbol('s') } },
    ],
    ['one profile with a comma and two', { profiles: ['a,b'] }, { profiles: ['a', 'b'] }],
    ['lazy and eager', { lazy: true }, {}],
    [
      'two hooks objects',
      { hooks: [{ onContextStart() {} }] },
      { hooks: [{ onContextStart() {} }] },
    ],
    ['a parent and none', { parent: defineContext({}) }, {}],
  ])('tells apart %s', async ([, a, b]) => {
    expect(await share(a, b)).toBe(false)
  })

  test('is equal exactly when JSON properties are', async () => {
    const value = fc.jsonValue({ maxDepth: 2 }).map((each) => JSON.parse(JSON.stringify(each)))
    const property = fc.asyncProperty(value, value, async (a, b) => {
      expect(await share({ properties: { a } }, { properties: { a: structuredClone(a) } })).toBe(
        true,
      )
      if (await share({ properties: { a } }, { properties: { a: b } })) expect(a).toEqual(b)
    })
    await fc.assert(property, { seed: 1, numRuns: 60 })
  })

  test('takes huge, deep and exploding values by identity', async () => {
    let [deep, exploding]: any[] = [{}, {}]
    for (let level = 0; level < 100_000; level++) deep = { deep }
    for (let level = 0; level < 60; level++) exploding = [exploding, exploding]
    for (const p of [deep, exploding, Object.assign([], { length: 2 ** 31 })]) {
      expect(await share({ properties: { p } }, { properties: { p } })).toBe(true)
    }
    expect(await share({ properties: { p: deep } }, { properties: { p: { ...deep } } })).toBe(false)
  })

  test('is not falsified by a later change to a property', async () => {
    const limits = { max: 1 }
    const definition = defineContext({ properties: { limits } })
    limits.max = 2
    expect((await cachedContext(definition)).environment.get('limits')).toEqual({ max: 1 })
  })
})

test('`with` appends lists, merges properties, replaces the rest, and leaves its base alone', async () => {
  const base = defineContext({
    name: 'base',
    modules: [one],
    profiles: ['a'],
    properties: { x: 1, y: 1 },
  })
  const more = await cachedContext(
    base.with({ name: 'more', modules: [two], profiles: ['b'], properties: { y: 2 } }),
  )
  expect([more.name, more.get('one'), more.get('two')]).toEqual(['more', 1, 2])
  expect([...more.environment.profiles]).toEqual(['a', 'b'])
  expect([more.environment.get('x'), more.environment.get('y')]).toEqual([1, 2])
  expect((await cachedContext(base)).has('two')).toBe(false)
})

test('an environment falls back on its parent’s, and names a missing key', async () => {
  const parent = defineContext({ profiles: ['test'], properties: { url: 'parent', port: 1 } })
  const environment = (await started({ name: 'child', parent, properties: { port: 2 } })).get(
    Environment,
  )
  expect([environment.get('url'), environment.get('port'), environment.get('x', 3)]).toEqual([
    'parent',
    2,
    3,
  ])
  expect(environment.profiles.has('test')).toBe(true)
  expect(environment.get('x', undefined)).toBeUndefined()
  expect(() => environment.get('toString')).toThrow(
    /"child" \(.*started\.ts:\d+\) has no property "toString"/,
  )
})

test.for([
  [{ modulez: [] }, /no option "modulez". Use one of: name, modules/],
  [{ modules: [one, undefined] }, /undefined for modules\[1\].*circular import/],
  [{ parent: undefined }, /undefined for "parent".*circular import/],
  [{ parent: {} }, /a definition from defineContext/],
  [{ profiles: 'test' }, /a string for "profiles". Pass a list of strings/],
  [{ hooks: [{ onStart() {} }] }, /objects that have one of setApplicationContext/],
  [{ container: {} }, /Pass a container/],
  [undefined, /Pass it an object of options/],
])('misuse is refused at the call: %j', ([options, message]) => {
  expect(() => defineContext(options as any)).toThrow(message as RegExp)
})

test('startContext refuses what is no definition, and unknown options', async () => {
  await expect(startContext({} as any)).rejects.toThrow('a definition from defineContext')
  await expect(startContext(defineContext({}), { startTimeout: -1 })).rejects.toThrow(
    'milliseconds',
  )
})

test.for<[string, (context) => unknown]>([
  ['autowire got a number', (context) => context.autowire(1)],
  ['create got a string', (context) => context.create('Mailer')],
  ['publish got a string', (context) => context.publish('paid')],
  ['ContextHolder.run got a number', (context) => ContextHolder.run(context, 1 as any)],
  ['Pass a started context', () => ContextHolder.run({} as any, () => {})],
  ['ContextHolder.bridge got a number', () => ContextHolder.bridge(1 as any)],
  ['The factory returned an object', () => started({ container: (() => ({})) as any })],
  ['Return a module, or undefined', () => started({ modules: [(() => 1) as any] })],
  [
    'declares the parent',
    (parent) =>
      startContext(defineContext({ parent: defineContext({ modules: [two] }) }), { parent }),
  ],
])('misuse of a context is refused: %s', async ([message, misuse]) => {
  const context = await started({ modules: [one] })
  await expect(async () => misuse(context)).rejects.toThrow(message)
})
