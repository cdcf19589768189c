import { chai, expect } from 'vitest'
import { Patches } from '../support/patches.js'
import type { Table } from './ledger.js'
import { entriesOf, itemsOf, propertiesOf } from './tables.js'

type Matcher = Parameters<typeof expect.extend>[0][string]
type Serializer = Parameters<typeof expect.addSnapshotSerializer>[0]

const registry = Reflect.get(globalThis, Symbol.for('$$jest-matchers-object')) as {
  readonly matchers: object
  readonly customEqualityTesters: unknown[]
}

/** What a file can add to `expect`. */
export function assertionTables(): Table[] {
  return [
    itemsOf('an equality tester', registry.customEqualityTesters),
    matchers(),
    serializers(),
    { ...propertiesOf('chai.config', chai.config), isAmbient: false },
  ] as Table[]
}

/** Only what `expect.extend` adds. Chai would not take one of its own plugins a second time. */
function matchers(): Table<string, Matcher> {
  const homes = [
    chai.Assertion.prototype,
    registry.matchers,
    expect,
    expect.not,
    Reflect.get(globalThis, Symbol.for('asymmetric-matchers-object')) as object,
  ]
  const added = new Map<string, Matcher>()
  const originals = new Map<string, (PropertyDescriptor | undefined)[]>()
  new Patches().around(
    chai.expect,
    'extend',
    (proceed, target: object, given: Record<string, Matcher>) => {
      for (const [name, matcher] of Object.entries(given)) {
        if (!originals.has(name)) {
          originals.set(
            name,
            homes.map((home) => Object.getOwnPropertyDescriptor(home, name)),
          )
        }
        added.set(name, matcher)
      }
      return proceed(target, given)
    },
  )
  return entriesOf('the matcher', added, (name, matcher) => {
    if (matcher) return expect.extend({ [name]: matcher })
    for (const [index, home] of homes.entries()) {
      const original = originals.get(name)?.[index]
      if (original) Object.defineProperty(home, name, original)
      else Reflect.deleteProperty(home, name)
    }
  })
}

/** Vitest has no way to take one out, so each is added behind a switch. */
function serializers(): Table<Serializer, true> {
  const addToVitest = Reflect.get(expect, 'addSnapshotSerializer')
  const added = new Map<Serializer, true>()
  const switches = new Map<Serializer, object>()
  const table = entriesOf('a snapshot serializer', added, (serializer, isOn) => {
    if (!isOn) return switches.delete(serializer)
    const test = (value: unknown): boolean =>
      switches.get(serializer) === switched && serializer.test(value)
    const switched = Object.create(serializer, { test: { value: test } }) as Serializer
    switches.set(serializer, switched)
    return Reflect.apply(addToVitest, expect, [switched]) as unknown
  })
  // Each test's own `expect` is a copy of Chai's.
  for (const api of [expect, chai.expect]) {
    new Patches().replace(api, 'addSnapshotSerializer', (given: Serializer) =>
      table.set(given, true),
    )
  }
  return table
}
