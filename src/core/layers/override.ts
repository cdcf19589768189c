import { ContextError } from '../../support/errors.js'
import { isThenable } from '../../support/values.js'
import { destroyBeans } from '../beans/destroy.js'
import { announce, enrol } from '../beans/hooks.js'
import { recordOrigin } from '../beans/origins.js'
import { Bean } from '../state/bean.js'
import type { Layer } from '../state/layer.js'
import type { Slot } from '../state/slot.js'
import { store, type View } from '../state/store.js'
import { pauseDisplaced, updatePauses } from './pausing.js'
import { assertLive, rebuild } from './rebuild.js'

/** What a layer is to have in a slot: a test's value, or a real bean that is built anew. */
export type Substitute =
  { readonly kind: 'value'; readonly value: unknown } | { readonly kind: 'renewal' }

/** Gives a slot another bean in one layer, and rebuilds its dependants. A failure changes nothing. */
export function override(layer: Layer, slot: Slot, substitute: Substitute): Promise<void> {
  if (substitute.kind !== 'renewal') assertProvidable(slot, substitute.value)
  return layer.inTurn(async () => {
    assertLive(layer)
    const before: View = new Map(store.viewOf(layer))

    // The bean and what holds it are displaced. They live on for others, unless this layer built them.
    const replaced = store.find(slot, layer)
    const dependants = store.hideDependants(layer, [slot])
    const displaced = replaced ? [replaced, ...dependants] : dependants
    const lost = displaced.filter((old) => old.layer === layer)
    const double =
      substitute.kind === 'renewal'
        ? void store.vacate(layer, slot)
        : putDouble(layer, slot, substitute.value)

    try {
      const destroyed = lost.filter((old) => !old.isOverride)
      if (destroyed.length > 0) await destroyBeans(destroyed)
      const pausing = pauseDisplaced(layer, displaced)
      if (pausing) await pausing

      if (double) {
        layer.guard?.overridden(slot.binding)
        slot.notify(layer, double.value)
      }
      await rebuild(
        double ? dependants : displaced,
        layer,
        `after the ${double ? 'override' : 'renewal'} of ${slot.name}`,
        double !== undefined,
      )
    } catch (error) {
      if (!layer.closing) await undo(layer, before, lost)
      throw error
    }

    announce(layer.context, layer)
  })
}

/** Keeps what an overridden bean would have needed out of a layer's plans. */
export function mask(layer: Layer, { context, binding }: Slot): void {
  layer.onEnd(context.driver.mask(binding))
}

function putDouble(layer: Layer, slot: Slot, value: unknown): Bean {
  const double = new Bean(slot, layer, 'override')
  double.finish({ value, isFirstOwner: false, ms: 0 })
  store.putIn(layer, double)
  recordOrigin(value, slot, double)
  enrol(double)
  // What it needs may not be bound, if it has never been built or the bindings have changed since.
  if (!store.find(slot, undefined) || layer.nearest(({ isEdited }) => isEdited)) mask(layer, slot)
  return double
}

function assertProvidable({ name, context }: Slot, value: unknown): void {
  const refuse = (why: string): ContextError =>
    new ContextError(`Cannot override ${name} in context ${context.label}: ${why}`)
  if (isThenable(value)) {
    throw refuse('the value answers `then`, so Inversify would wait for it. Make `then` undefined.')
  }
  if (value === null && !context.driver.providesNull) {
    throw refuse('Inversify 6 cannot provide null. Use undefined.')
  }
}

async function undo(layer: Layer, before: View, lost: readonly Bean[]): Promise<void> {
  const made = [...(store.viewOf(layer) ?? [])].flatMap(([slot, bean]) =>
    bean && bean !== before.get(slot) ? [bean] : [],
  )
  // The first failure is the one to report, and a half-started bean often fails to close.
  await destroyBeans(made).catch(() => {})
  store.revert(layer, before)
  await updatePauses()?.catch(() => {})
  await rebuild(lost, layer, 'after a failed override').catch(() => {})
  announce(layer.context, layer)
}
