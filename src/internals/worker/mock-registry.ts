import { vi } from 'vitest'
import { Patches } from '../../support/patches.js'
import { WeakBag } from '../../support/weak-bag.js'

/**
 * Vitest lists each `vi.fn()` for the worker's life, which keeps dropped modules in memory. This makes
 * the list weak. It only saves memory, so a list that is not a plain `Set` is left as it is.
 */
export function holdMocksWeakly(): void {
  const sets: Set<object>[] = []
  const add = Reflect.get(Set.prototype, 'add') as Set<object>['add']
  const patches = new Patches()
  patches.replace(Set.prototype, 'add', function (this: Set<object>, item: object) {
    if (vi.isMockFunction(item)) sets.push(this)
    return add.call(this, item)
  })
  try {
    vi.fn()
  } finally {
    patches.revert()
  }
  const [registry] = sets
  if (!registry) return
  const mocks = new WeakBag<object>()
  for (const mock of registry) mocks.add(mock)
  registry.clear()
  Object.assign(registry, {
    add: (mock: object) => (mocks.add(mock), registry),
    forEach: (visit: (mock: object) => void) => mocks.items().forEach((mock) => visit(mock)),
    [Symbol.iterator]: () => mocks.items().values(),
  })
}
