import { chai, expect } from 'vitest'
import { restoreProperty } from '../../support/values.js'
import { patch, ROOTS } from './patch.js'

export type Matcher = Parameters<typeof expect.extend>[0][string]
export type Serializer = Parameters<typeof expect.addSnapshotSerializer>[0]

interface Registry {
  readonly matchers: object
  readonly customEqualityTesters: unknown[]
}

const registry = (): Registry => ROOTS.registry() as Registry

/** Vitest's own list, which `expect.addEqualityTesters` adds to. */
export const equalityTesters = (): unknown[] => registry().customEqualityTesters

/** The functions that a plugin of Chai would add or overwrite, with their names. Those of `expect.extend` are left out. */
export function chaiMembers(): Map<unknown, string> {
  const members = new Map<unknown, string>()
  const { matchers } = registry()
  for (const holder of [chai.Assertion.prototype, chai.assert]) {
    for (const key of Object.getOwnPropertyNames(holder)) {
      if (Object.hasOwn(matchers, key)) continue
      const property: { get?: unknown; value?: unknown } | undefined =
        Reflect.getOwnPropertyDescriptor(holder, key)
      members.set(property?.get ?? property?.value, key)
    }
  }
  return members
}

/** Vitest sets this as each test begins, and so leaves the last test's name while the next file loads. */
export const forgetTestName = (): void => expect.setState({ currentTestName: undefined })

/** Reports each matcher that `expect.extend` adds. Returns a function that removes one by its name, or throws. */
export function watchMatchers(
  onAdd: (name: string, matcher: Matcher) => void,
): (name: string) => void {
  const holders = [
    chai.Assertion.prototype,
    registry().matchers,
    expect,
    expect.not,
    Reflect.get(globalThis, Symbol.for('asymmetric-matchers-object')) as object,
  ]
  const originals = new Map<string, (PropertyDescriptor | undefined)[]>()
  patch('chai.expect.extend', (proceed, target: object, given: Record<string, Matcher>) => {
    for (const [name, matcher] of Object.entries(given)) {
      const descriptors = holders.map((holder) => Object.getOwnPropertyDescriptor(holder, name))
      if (!originals.has(name)) originals.set(name, descriptors)
      onAdd(name, matcher)
    }
    return proceed(target, given)
  })
  return (name) => {
    for (const [index, holder] of holders.entries())
      if (!restoreProperty(holder, name, originals.get(name)?.[index]))
        throw new TypeError(`The matcher ${name} cannot be removed.`)
  }
}

/**
 * Sends each `expect.addSnapshotSerializer` to `onAdd`. Returns a function that turns a serializer on
 * or off. Vitest cannot remove one, so a serializer that is off stays listed and matches nothing.
 */
export function divertSerializers(
  onAdd: (serializer: Serializer) => void,
): (serializer: Serializer, isOn: boolean) => void {
  const addToVitest = Reflect.get(expect, 'addSnapshotSerializer')
  const listed = new Map<Serializer, object>()
  // Each test's own `expect` is a copy of Chai's.
  for (const path of ['expect', 'chai.expect'] as const)
    patch(`${path}.addSnapshotSerializer`, (_, serializer: Serializer) => onAdd(serializer))
  return (serializer, isOn) => {
    if (!isOn) return void listed.delete(serializer)
    const test = (value: unknown): boolean =>
      listed.get(serializer) === switchable && serializer.test(value)
    const switchable = Object.create(serializer, { test: { value: test } }) as Serializer
    listed.set(serializer, switchable)
    Reflect.apply(addToVitest, expect, [switchable])
  }
}
