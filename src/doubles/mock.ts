import { vi } from 'vitest'
import { isProbe } from '../holder/live-reference.js'
import type { Layer } from '../state/layer.js'
import type { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isMethod, propertiesOf } from '../support/methods.js'
import { isObject } from '../support/values.js'
import { cannotDouble } from './refusal.js'

/** An object of the bean's class whose every method is a `vi.fn()`. The real one is not built. */
export function createMock(slot: Slot, layer: Layer): unknown {
  const { binding } = slot
  const built =
    store.find(slot, layer) ?? (binding.lifetime === 'constant' && { value: binding.source })
  const real: unknown = built ? built.value : undefined
  if (typeof real === 'function' || (!built && binding.isFactory)) return vi.fn()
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
  for (const [key, { value }] of propertiesOf(isObject(real) ? real : mock)) {
    if (isMethod(value)) define(key, vi.fn().mockName(`${slot.name}.${String(key)}`))
    // A real getter would run against fields that are not there.
    else if (key in mock) define(key, undefined, false)
  }
  if (built) return mock
  // Without an instance, methods that are fields or that an interface declares cannot be listed.
  const get = (_: object, key: string | symbol): unknown =>
    key in mock || key === 'then' || typeof key === 'symbol' || isProbe(key)
      ? Reflect.get(mock, key)
      : define(key, vi.fn().mockName(`${slot.name}.${key}`))
  return new Proxy(mock, { get })
}
