import type { Mocked } from 'vitest'
import { askForTest } from '../core/beans/late.js'
import { selectSlot } from '../core/beans/look-up.js'
import { provideAhead } from '../core/beans/provide.js'
import { handleOf, type ApplicationContext } from '../core/context/application-context.js'
import { ContextHolder, type BeanLookups } from '../core/holder/context-holder.js'
import { isMockedFromStart } from '../core/layers/mocks.js'
import { override } from '../core/layers/override.js'
import { constantError } from '../core/layers/rebuild.js'
import type { Layer } from '../core/state/layer.js'
import { currentScope, layerIn, requireContext, runPinned } from '../core/state/scope.js'
import type { Slot } from '../core/state/slot.js'
import { store } from '../core/state/store.js'
import { MISS } from '../inversify/common/binding.js'
import type { Id, Lookup } from '../inversify/common/id.js'
import { ContextError } from '../support/errors.js'
import { getOrCreate } from '../support/collections.js'
import { InPlaceDouble } from './doubles/in-place.js'
import { adoptLateHolders } from './doubles/late-look-ups.js'
import { createMock } from './doubles/mock.js'
import { cannotDouble } from './doubles/refusal.js'
import type { Frame } from './frames/frame.js'
import { callingFrame } from './install.js'

/** A bean whose methods are mock functions, as are those of the objects in its fields. */
type MockedInPlace<T> = Mocked<T> & {
  [Key in keyof T]: T[Key] extends (...args: never[]) => unknown ? unknown : MockedInPlace<T[Key]>
}

/**
 * The application under test. It answers for the calling test, so concurrent tests can share it.
 *
 * @example
 * const app = testContext(shop)
 * test('has a mailer', () => expect(app.get(Mailer)).toBeDefined())
 */
export interface TestApplication extends BeanLookups {
  /**
   * The calling test's context.
   *
   * @example
   * await app.context.reset(Basket)
   */
  readonly context: ApplicationContext
  /**
   * Replaces a bean, and rebuilds its dependants. It lasts for this test or, from `beforeAll`, for
   * this suite. If a dependant that was fetched earlier calls the real bean, the call goes to this one.
   *
   * @example
   * await app.override('tax', 9)
   */
  override<T>(this: void, id: Id<T>, bean: T, lookup?: Lookup): Promise<T>
  /**
   * Overrides a bean with one whose every method is a `vi.fn()`. For fields, use `override`.
   *
   * @example
   * const mailer = await app.mock(Mailer)
   * expect(mailer.send).not.toHaveBeenCalled()
   */
  mock<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<Mocked<T>>
  /**
   * Has the methods of the real bean, and of the objects that it owns, answer as `vi.fn()` for this test. It rebuilds nothing.
   *
   * @example
   * const mailer = await app.stub(Mailer)
   * mailer.send.mockRejectedValue(new Error('The server is down'))
   */
  stub<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<MockedInPlace<T>>
  /**
   * Records this test's calls on the real bean, and rebuilds nothing.
   *
   * @example
   * const mailer = await app.spy(Mailer)
   * expect(mailer.send).not.toHaveBeenCalled()
   */
  spy<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<MockedInPlace<T>>
  /**
   * Builds a new real bean and new dependants for this test, on its clock.
   *
   * @example
   * const basket = await app.renew(Basket)
   */
  renew<T>(this: void, id: Id<T>, lookup?: Lookup): Promise<T>
  /**
   * Has this context closed once its running tests have left. Its parent lives on.
   *
   * @example
   * app.markDirty()
   */
  markDirty(this: void): void
  /**
   * What this test has published, and no other.
   *
   * @example
   * expect(app.events).toEqual([{ type: 'paid' }])
   */
  readonly events: readonly object[]
}

function frameFor(member: string): Frame {
  const frame = callingFrame()
  if (frame) return frame
  throw new ContextError(
    `app.${member} was used outside any test or hook. Move it into a test, beforeEach or beforeAll.`,
  )
}

function slotToDouble(layer: Layer, verb: string, id: Id, lookup: Lookup | undefined): Slot {
  const slot = selectSlot(layer.context, verb, id, lookup)
  adoptLateHolders(slot, layer)
  return slot
}

const inPlace = new WeakMap<Layer, Record<'spy' | 'stub', Map<Slot, InPlaceDouble>>>()

// A suite's change is applied again after a restart, and must then keep its double.

async function mock<T>(id: Id<T>, lookup?: Lookup): Promise<Mocked<T>> {
  const frame = frameFor('mock')
  let value: unknown
  await frame.apply(async (layer) => {
    const slot = slotToDouble(layer, 'mock', id, lookup)
    const found = store.find(slot, layer)
    // A definition's mock is this test's own already.
    if (isMockedFromStart(slot) && found?.layer === slot.boundIn) return void (value = found?.value)
    value ??= createMock(slot, layer, frame.mockFunctions)
    await override(layer, slot, { kind: 'value', value })
  })
  return value as Mocked<T>
}

async function doubleInPlace<T>(
  kind: 'spy' | 'stub',
  id: Id<T>,
  lookup?: Lookup,
): Promise<MockedInPlace<T>> {
  const frame = frameFor(kind)
  let double: InPlaceDouble | undefined
  await frame.apply(async (layer) => {
    const slot = slotToDouble(layer, kind === 'spy' ? 'spy on' : kind, id, lookup)
    const known = getOrCreate(inPlace, layer, () => {
      // Vitest keeps a test's layer until the file ends.
      layer.onEnd(() => inPlace.delete(layer))
      return { spy: new Map(), stub: new Map() }
    })
    const front = await layer.inTurn(async () => {
      const attached = known[kind]
      double ??= attached.get(slot) ?? new InPlaceDouble(kind, frame.mockFunctions)
      if (attached.has(slot)) return undefined
      const made = await double.attach(layer, slot, id, () => lookUpQuietly(layer, id, lookup))
      attached.set(slot, double)
      return made
    })
    if (front) await override(layer, slot, { kind: 'value', value: front })
  })
  return double?.facade as MockedInPlace<T>
}

async function renewBean<T>(id: Id<T>, lookup?: Lookup): Promise<T> {
  let bean: unknown
  await frameFor('renew').apply(async (layer) => {
    const slot = selectSlot(layer.context, 'renew', id, lookup)
    if (isMockedFromStart(slot)) {
      throw cannotDouble(
        'renew',
        slot,
        'its definition has it as a mock',
        'Each test has that anew already: use app.mock to get it.',
      )
    }
    if (slot.binding.lifetime === 'constant') throw constantError('renew', slot)
    await override(layer, slot, { kind: 'renewal' })
    const ahead = provideAhead(slot, layer)
    bean = await (ahead === MISS ? lookUpQuietly(layer, id, lookup) : ahead)
  })
  return bean as T
}

/** A look-up that does not count as the test's own. */
function lookUpQuietly(layer: Layer, id: Id, lookup: Lookup | undefined): Promise<unknown> {
  const { context } = layer
  return runPinned({ context, layer }, () => handleOf(context).getAsync(id, lookup))
}

export const testApplication: TestApplication = {
  get context() {
    return ContextHolder.current()
  },
  get: <T>(id: Id<T>, lookup?: Lookup) => askForTest(() => ContextHolder.get(id, lookup)),
  getAsync: <T>(id: Id<T>, lookup?: Lookup) => askForTest(() => ContextHolder.getAsync(id, lookup)),
  getAll: (id, lookup) => askForTest(() => ContextHolder.getAll(id, lookup)),

  async override(id, bean, lookup) {
    const value = (bean instanceof Promise ? await bean : bean) as typeof bean
    await frameFor('override').apply((layer) =>
      override(layer, slotToDouble(layer, 'override', id, lookup), {
        kind: 'value',
        value,
      }),
    )
    return value
  },
  mock,
  stub: (id, lookup) => doubleInPlace('stub', id, lookup),
  spy: (id, lookup) => doubleInPlace('spy', id, lookup),
  renew: renewBean,

  markDirty() {
    const frame = frameFor('markDirty')
    frame.layer.context.markDirty(`by markDirty() in ${frame.label}`)
  },

  get events() {
    const scope = currentScope()
    return layerIn(scope, requireContext(scope))?.events ?? []
  },
}
