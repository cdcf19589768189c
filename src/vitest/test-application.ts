import type { Mocked } from 'vitest'
import { selectSlot } from '../beans/look-up.js'
import { handleOf, type ApplicationContext } from '../context/application-context.js'
import { createMock } from '../doubles/mock.js'
import { Spy } from '../doubles/spy.js'
import type { Frame } from '../frames/frame.js'
import { ContextHolder, type BeanLookups } from '../holder/context-holder.js'
import type { Id, Lookup } from '../inversify/common/id.js'
import { override } from '../layers/override.js'
import type { Layer } from '../state/layer.js'
import { currentScope, layerIn, requireContext } from '../state/scope.js'
import type { Slot } from '../state/slot.js'
import { ContextError } from '../support/errors.js'
import { callingFrame } from './install.js'

/** The application under test. It answers for the calling test, so concurrent tests can share it. */
export interface TestApplication extends BeanLookups {
  /** The calling test's context. */
  readonly context: ApplicationContext
  /**
   * Replaces a bean, and rebuilds its dependants. It lasts for this test or, from `beforeAll`, for
   * this suite. A bean that was fetched earlier keeps what it had.
   */
  override<T>(this: void, id: Id<T>, bean: T, lookup?: Lookup): Promise<T>
  /** Overrides a bean with one whose every method is a `vi.fn()`. For fields, use `override`. */
  mock<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<Mocked<T>>
  /** Records this test's calls on the real bean, and rebuilds nothing. */
  spy<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<Mocked<T>>
  /** Has this context closed once its running tests have left. Its parent lives on. */
  markDirty(this: void): void
  /** What this test has published, and no other. */
  readonly events: readonly object[]
}

function frameFor(member: string): Frame {
  const frame = callingFrame()
  if (frame) return frame
  throw new ContextError(
    `app.${member} was used outside any test or hook. Move it into a test, beforeEach or beforeAll.`,
  )
}

const spies = new WeakMap<Layer, Map<Slot, Spy>>()

async function overrideWith<T>(
  member: string,
  id: Id,
  lookup: Lookup | undefined,
  make: (slot: Slot, layer: Layer) => unknown,
): Promise<T> {
  let made: { value: unknown } | undefined
  // A suite's change is applied again after a restart, with the same value.
  await frameFor(member).apply(async (layer) => {
    const slot = selectSlot(layer.context, member, id, lookup)
    const { value } = (made ??= { value: make(slot, layer) })
    await override(layer, slot, value)
  })
  return made?.value as T
}

export const testApplication: TestApplication = {
  get context() {
    return ContextHolder.current()
  },
  get: ContextHolder.get,
  getAsync: ContextHolder.getAsync,
  getAll: ContextHolder.getAll,

  async override(id, bean, lookup) {
    const value: unknown = bean instanceof Promise ? await bean : bean
    return overrideWith('override', id, lookup, () => value)
  },

  mock: (id, lookup) => overrideWith('mock', id, lookup, createMock),

  async spy<T>(id: Id<T>, lookup?: Lookup) {
    let spy: Spy | undefined
    await frameFor('spy').apply(async (layer) => {
      const slot = selectSlot(layer.context, 'spy on', id, lookup)
      const attached = spies.get(layer) ?? new Map<Slot, Spy>()
      spies.set(layer, attached)
      spy ??= attached.get(slot) ?? new Spy()
      if (attached.has(slot)) return
      await layer.inTurn(async () => {})
      await spy.attach(layer, slot, () => handleOf(layer.context).getAsync(id, lookup))
      attached.set(slot, spy)
    })
    return spy?.facade as Mocked<T>
  },

  markDirty() {
    const frame = frameFor('markDirty')
    frame.layer.context.markDirty(`by markDirty() in ${frame.label}`)
  },

  get events() {
    const scope = currentScope()
    return layerIn(scope, requireContext(scope))?.events ?? []
  },
}
