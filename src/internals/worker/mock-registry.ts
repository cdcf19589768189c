import { vi, type Mock } from 'vitest'
import { intercept, Patches } from '../../support/patches.js'
import { WeakBag } from '../../support/weak-bag.js'

/** All other methods that set a mock up go through these. */
const SETTERS = ['mockImplementation', 'mockImplementationOnce', 'mockName', 'withImplementation']

/**
 * Vitest 4 lists each mock function for the worker's life, and goes through them all to clear or reset
 * any. Each test would be slower than the last, and dropped modules would stay in memory. So after its
 * file a mock leaves the list, until it is next called or set up.
 */
export class MockRegistry {
  readonly #listed = vitestsList()
  /** The mocks that have left the list, and that may have been set up before they did. */
  #toReset = new WeakBag<Mock>()
  #isToReset = new WeakSet<Mock>()
  #isResetting = false

  constructor() {
    if (!this.#listed) return
    new Patches().around(this.#listed, 'forEach', (proceed, visit: (mock: object) => void) => {
      visit({ mockClear() {}, mockReset: () => this.#resetUnlisted() })
      proceed(visit)
    })
  }

  /** Call it once the mocks' calls have been cleared. */
  endFile(): void {
    for (const mock of this.#listed ?? []) {
      if (!Object.isExtensible(mock) || !Object.isExtensible(mock.mock)) continue
      this.#listed?.delete(mock)
      if (!this.#isToReset.has(mock)) this.#toReset.add(mock)
      this.#isToReset.add(mock)
      this.#listOnUse(mock, mock.mock, 'calls')
      for (const key of SETTERS) this.#listOnUse(mock, mock, key)
    }
  }

  #resetUnlisted(): void {
    const mocks = this.#toReset.items()
    this.#toReset = new WeakBag()
    this.#isToReset = new WeakSet()
    this.#isResetting = true
    try {
      for (const mock of mocks) mock.mockReset()
    } finally {
      this.#isResetting = false
    }
  }

  #listOnUse(mock: Mock, holder: object, key: string): void {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key)
    // It is still watched from an earlier file, or is not Vitest's own.
    if (!descriptor?.writable || !descriptor.configurable) return
    let value: unknown = descriptor.value
    const use = (): unknown => {
      if (this.#isResetting) return value
      this.#listed?.add(mock)
      Reflect.defineProperty(holder, key, { ...descriptor, value })
      return value
    }
    intercept(holder, key, use, (given) => ((value = given), use()))
  }
}

/** The list is private, but a new mock is added to it. Undefined if there is none, or if it is weak already. */
function vitestsList(): Set<Mock> | undefined {
  const added = new Map<unknown, Set<Mock>>()
  const add = Reflect.get(Set.prototype, 'add') as Set<Mock>['add']
  const patches = new Patches()
  patches.replace(Set.prototype, 'add', function (this: Set<Mock>, item: Mock) {
    added.set(item, this)
    return add.call(this, item)
  })
  try {
    return added.get(vi.fn())
  } finally {
    patches.revert()
  }
}
