import { lookUp } from '../beans/look-up.js'
import type { Id, Newable } from '../inversify/common/id.js'
import type { RunningContext } from '../state/running-context.js'

/** Builds a class that need not be bound. */
export function create(context: RunningContext, type: Newable): unknown {
  return buildWith(context, create, type, () => context.driver.builder(type, type))
}

/** Has Inversify fill a stand-in that has the same injected properties, and copies them over. */
export function autowire(context: RunningContext, object: object): void {
  const types: Newable[] = []
  for (let owner: unknown = object; (owner = Object.getPrototypeOf(owner));) {
    if (Object.hasOwn(owner, 'constructor')) types.unshift(owner.constructor as Newable)
  }
  const type = types.at(-1)
  if (!type) return
  const filled = buildWith(context, autowire, type, () => {
    const carrier = context.driver.propertyCarrier(types)
    Object.defineProperty(carrier, 'name', { value: type.name })
    // Under the class's own id, conditions on the dependant work. That would hide a real binding.
    const id: Id = context.bindingsOf(type).length > 0 ? carrier : type
    return context.driver.builder(id, carrier)
  })
  Object.assign(object, filled)
}

function buildWith(
  context: RunningContext,
  purpose: object,
  type: Newable,
  make: () => () => unknown,
): unknown {
  const builders = context.derived(purpose, () => new WeakMap<object, () => unknown>())
  return lookUp(context, type, () => {
    const build = builders.get(type) ?? make()
    builders.set(type, build)
    return build()
  })
}
