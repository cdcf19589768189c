import type { Id, Newable } from '../inversify/id.js'
import type { Level } from './level.js'

type Builders = { readonly version: number } & Record<
  'create' | 'autowire',
  WeakMap<object, () => unknown>
>

const builders = new WeakMap<Level, Builders>()

/** Builds a class that need not be bound. */
export function create(level: Level, type: Newable): unknown {
  return buildWith(level, 'create', type, () => level.driver.builder(type, type))
}

/** Has Inversify fill a stand-in that has the same injected properties, and copies them over. */
export function autowire(level: Level, object: object): void {
  const types: Newable[] = []
  for (let owner: unknown = object; (owner = Object.getPrototypeOf(owner));) {
    if (Object.hasOwn(owner, 'constructor')) types.unshift(owner.constructor as Newable)
  }
  const type = types.at(-1)
  if (!type) return
  const filled = buildWith(level, 'autowire', type, () => {
    const carrier = level.driver.propertyCarrier(types)
    Object.defineProperty(carrier, 'name', { value: type.name })
    // Under the class's own id, conditions on the holder work. That would hide a real binding.
    const id: Id = level.slotsOf(type).length > 0 ? carrier : type
    return level.driver.builder(id, carrier)
  })
  Object.assign(object, filled)
}

function buildWith(
  level: Level,
  kind: 'create' | 'autowire',
  type: Newable,
  make: () => () => unknown,
): unknown {
  let known = builders.get(level)
  if (known?.version !== level.version) {
    known = { version: level.version, create: new WeakMap(), autowire: new WeakMap() }
    builders.set(level, known)
  }
  const byType = known[kind]
  return level.lookUp(type, () => {
    const build = byType.get(type) ?? make()
    byType.set(type, build)
    return build()
  })
}
