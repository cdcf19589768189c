import { types } from 'node:util'
import { isProbe } from '../../core/holder/live-reference.js'
import { makesMethodsOnDemand } from './reach.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer } from '../../core/state/layer.js'
import { runInside } from '../../core/state/scope.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { valueBehind } from '../../support/fields.js'
import { doubles } from '../../support/handles.js'
import { isMethod, propertiesOf, type AnyMethod } from '../../support/methods.js'
import { intercept } from '../../support/patches.js'
import { isObject } from '../../support/values.js'
import type { MockFunctions } from './functions.js'
import { cannotDouble } from './refusal.js'
import { checkMock } from './stale-guard.js'

/** What a mock has where the real bean has a method. For a bean that is a function, it has no key. */
export type MakeMethod = (name: string, key?: PropertyKey) => AnyMethod

/** Whether this package has made it, so that its methods record their calls already. */
export function isMock(value: unknown): boolean {
  return doubles.has(value as object)
}

export function markAsMock<T extends object>(mock: T): T {
  doubles.set(mock, true)
  return mock
}

/** An object of the bean's class whose every method is a `vi.fn()`. The real one is not built. */
export function createMock(slot: Slot, layer: Layer, functions: MockFunctions): object {
  const made: object = shapedLike(slot, store.find(slot, layer), (name, key) => {
    const mock = functions.create(name) as AnyMethod
    const apply = (_: unknown, self: unknown, args: unknown[]): unknown => {
      checkMock(made, key ?? 'call')
      // So that an implementation can hand the call on to the real bean.
      return runInside(slot, () => mock.apply(self, args))
    }
    return new Proxy<AnyMethod>(mock, { apply })
  })
  return made
}

/** An object with the methods of a slot's bean, as far as those can be known, or else with any method. */
export function shapedLike(slot: Slot, bean: Bean | undefined, makeMethod: MakeMethod): object {
  const { binding } = slot
  const built = bean ?? (binding.lifetime === 'constant' && { value: binding.source })
  const real: unknown = built ? built.value : undefined
  if (typeof real === 'function' || (!built && binding.isFactory))
    return markAsMock(makeMethod(slot.name))
  if (built && !isObject(real)) throw cannotDouble('mock', slot, 'it has no methods')

  const type = binding.type ?? binding.id
  const prototype = real
    ? (Object.getPrototypeOf(real) as object | null)
    : ((typeof type === 'function' ? type.prototype : Object.prototype) as object)
  const mock = Object.create(prototype) as object
  const define = (key: PropertyKey, value: unknown, enumerable = true): unknown => {
    Object.defineProperty(mock, key, { value, enumerable, configurable: true, writable: true })
    return value
  }
  const make = (key: PropertyKey): unknown => makeMethod(`${slot.name}.${String(key)}`, key)
  const model = isObject(real) ? real : mock
  for (const [key, property] of propertiesOf(model)) {
    // Made at its first use, since even an unused one is kept for ever.
    let made: unknown
    if (isMethod(valueBehind(model, key, property)) || ('get' in property && isMock(real)))
      intercept(
        mock,
        key,
        () => (made ??= make(key)),
        (given) => define(key, given),
      )
    // A real getter would run against fields that are not there.
    else if (key in mock) define(key, undefined, false)
  }
  const isOpen =
    !built || (isMock(real) ? types.isProxy(real) : makesMethodsOnDemand(real as object))
  if (!isOpen) return markAsMock(mock)

  // Without an instance, methods that are fields or that an interface declares cannot be listed.
  const get = (_: object, key: string | symbol): unknown =>
    key in mock || key === 'then' || typeof key === 'symbol' || isProbe(key)
      ? Reflect.get(mock, key)
      : define(key, make(key))
  return markAsMock(new Proxy(mock, { get }))
}
