import type { Id, Newable } from '../../inversify/common/id.js'
import { getOrCreate } from '../../support/collections.js'
import { prototypeChain } from '../../support/values.js'
import { lookUp } from '../beans/look-up.js'
import type { RunningContext } from '../state/running-context.js'

/** Builds a class that need not be bound. */
export function create(context: RunningContext, type: Newable): unknown {
  return buildWith(context, create, type, () => context.driver.builder(type, type))
}

/** Has Inversify fill a stand-in that has the same injected properties, and copies them over. */
export function autowire(context: RunningContext, object: object): void {
  const types = classesOf(object)
  const type = types.at(-1)
  if (!type) return
  Object.assign(
    object,
    buildWith(context, autowire, type, () => carrierBuilder(context, types, () => true)),
  )
}

/** The same for some of the properties. It costs more, and nothing if there are none. */
export function autowireSome(
  context: RunningContext,
  object: object,
  takes: (key: PropertyKey) => boolean,
): void {
  const types = classesOf(object)
  const type = types.at(-1)
  let hasAny = false
  context.driver.propertyCarrier(types, (key) => (hasAny = takes(key) || hasAny))
  if (type && hasAny)
    Object.assign(object, lookUp(context, type, carrierBuilder(context, types, takes)))
}

/** An object's class and those that it extends, the most basic first. */
function classesOf(object: object): Newable[] {
  const prototypes = prototypeChain(object).slice(1).reverse()
  return prototypes.flatMap((each) =>
    Object.hasOwn(each, 'constructor') ? [each.constructor as Newable] : [],
  )
}

function carrierBuilder(
  context: RunningContext,
  types: readonly Newable[],
  takes: (key: PropertyKey) => boolean,
): () => unknown {
  const type = types.at(-1) as Newable
  const carrier = context.driver.propertyCarrier(types, takes)
  Object.defineProperty(carrier, 'name', { value: type.name })
  // Under the class's own id, conditions on the dependant work. That would hide a real binding.
  const id: Id = context.bindingsOf(type).length > 0 ? carrier : type
  return context.driver.builder(id, carrier)
}

function buildWith(
  context: RunningContext,
  purpose: object,
  type: Newable,
  make: () => () => unknown,
): unknown {
  const builders = context.derived(purpose, () => new WeakMap<object, () => unknown>())
  return lookUp(context, type, () => getOrCreate(builders, type, make)())
}
