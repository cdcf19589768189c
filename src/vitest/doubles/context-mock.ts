import type { Mock } from 'vitest'
import { tieToLayer } from '../../core/beans/building.js'
import type { Layer } from '../../core/state/layer.js'
import { currentScope, layerIn } from '../../core/state/scope.js'
import type { Slot } from '../../core/state/slot.js'
import type { AnyMethod } from '../../support/methods.js'
import { Patches } from '../../support/patches.js'
import { MockFunctions } from './functions.js'
import { markAsMock, shapedLike } from './mock.js'

/** What a mock function has been told to do. A test begins with a copy of its suite's. */
interface Script {
  always: AnyMethod | undefined
  once: AnyMethod[]
}

/** One layer's part of a mock, or the context's own. */
interface Part {
  readonly functions: MockFunctions
  readonly methods: Map<PropertyKey | undefined, { readonly mock: Mock; readonly script: Script }>
  readonly fields: Map<PropertyKey, unknown>
}

/** The bean of an id in `mocks`: one object for all, whose methods and fields are each test's own. */
export function createContextMock(slot: Slot): object {
  const parts = new Map<Layer | undefined, Part>()
  const callersLayer = (): Layer | undefined => layerIn(currentScope(), slot.context)

  function partOf(layer: Layer | undefined): Part {
    let part = parts.get(layer)
    if (part) return part
    const functions = new MockFunctions()
    parts.set(layer, (part = { functions, methods: new Map(), fields: new Map() }))
    ;(layer ?? slot.context).onEnd(() => {
      functions.free()
      parts.delete(layer)
    })
    return part
  }

  /** The parts that a layer has, and that it has inherited, the nearest first. */
  function partsFrom(layer: Layer | undefined): Part[] {
    const own = parts.get(layer)
    return [...(own ? [own] : []), ...(layer ? partsFrom(layer.parent) : [])]
  }

  function mockFor(layer: Layer | undefined, name: string, key: PropertyKey | undefined): Mock {
    const { methods, functions } = partOf(layer)
    const known = methods.get(key)
    if (known) return known.mock
    const inherited = partsFrom(layer)
      .find((part) => part.methods.has(key))
      ?.methods.get(key)?.script
    const mock = functions.create(name)
    // What a start has configured must outlast a file's `vi.resetAllMocks()`.
    methods.set(key, { mock, script: recordScript(mock, layer !== undefined) })
    if (inherited?.always) mock.mockImplementation(inherited.always)
    for (const once of inherited?.once ?? []) mock.mockImplementationOnce(once)
    return mock
  }

  const shape = shapedLike(slot, undefined, (name, key) => {
    const current = (): Mock => mockFor(callersLayer(), name, key)
    // One function for all tests, since a dependant may keep it.
    return new Proxy(function () {} as AnyMethod, {
      apply(_, self, args: unknown[]) {
        const layer = callersLayer()
        const mock = current()
        const answer = mock.getMockImplementation()
        if (answer !== parts.get(undefined)?.methods.get(key)?.script.always)
          tieToLayer(slot, layer)
        return mock.apply(self, args) as unknown
      },
      construct: (_, args: unknown[]) => Reflect.construct(current(), args) as object,
      get: (target, property) =>
        Reflect.get(property in Function.prototype ? target : current(), property) as unknown,
      has: (_, property) => property in current(),
    })
  })
  if (typeof shape === 'function') return shape

  return markAsMock(
    new Proxy(shape, {
      get(_, key) {
        const part = partsFrom(callersLayer()).find(({ fields }) => fields.has(key))
        return part ? part.fields.get(key) : (Reflect.get(shape, key) as unknown)
      },
      set: (_, key, value) => Boolean(partOf(callersLayer()).fields.set(key, value)),
    }),
  )
}

/** A mock function cannot list what it has been told, so that is written down as it happens. */
function recordScript(mock: Mock, followsResets: boolean): Script {
  const script: Script = { always: undefined, once: [] }
  const patches = new Patches()
  patches.around(mock, 'mockImplementation', (proceed, always: AnyMethod) =>
    proceed((script.always = always)),
  )
  patches.around(mock, 'mockImplementationOnce', (proceed, once: AnyMethod) => {
    script.once.push(once)
    return proceed(function (this: unknown, ...args: unknown[]) {
      script.once.shift()
      return once.apply(this, args)
    })
  })
  if (followsResets) {
    patches.around(mock, 'mockReset', (proceed) => {
      Object.assign(script, { always: undefined, once: [] })
      return proceed()
    })
  }
  return script
}
