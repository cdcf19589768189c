import { bindPlaceholder } from '../../inversify/common/bind.js'
import type { Id } from '../../inversify/common/id.js'
import { ContextError } from '../../support/errors.js'
import { processGlobal } from '../../support/globals.js'
import { keep } from '../beans/building.js'
import { dropBean } from '../beans/destroy.js'
import { slotsAfterAutobind } from '../beans/look-up.js'
import { Bean } from '../state/bean.js'
import type { RunningContext } from '../state/running-context.js'
import { slotOf, slotsOf, slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'

// The beans that a definition has as mocks from the start: overrides that every layer shares.

const mocker = processGlobal('mocker', () => ({
  create: undefined as ((slot: Slot) => unknown) | undefined,
  slots: new WeakSet<Slot>(),
}))

/** Says how such a mock is made. Only a test runner knows that. */
export function provideMocker(create: (slot: Slot) => unknown): void {
  mocker.create = create
}

/** Whether a slot's bean is one of its definition's mocks. */
export function isMockedFromStart(slot: Slot): boolean {
  return mocker.slots.has(slot)
}

export function assertCanMock({ definition, parent }: RunningContext): void {
  if (!mocker.create && (definition.mocks.length > 0 || definition.autoMock)) {
    throw new ContextError(
      "`mocks` and `autoMock` make their beans with Vitest, so they work only in a test that uses 'context-harness/vitest'. " +
        'Add them with definition.with in the tests.',
    )
  }
  for (const id of parent ? definition.mocks : []) {
    const [slot] = slotsOf(parent as RunningContext, id)
    if (slot && !isMockedFromStart(slot)) throw parentsError(slot)
  }
}

/** Mocks what is bound so far of the listed ids. Called after each module, before anything can build it. */
export function mockListed(context: RunningContext): void {
  const slots = new Set(context.definition.mocks.flatMap((id) => slotsOf(context, id)))
  for (const slot of slots) {
    if (slot.binding.target) for (const target of slotsWantedBy(slot)) slots.add(target)
    else if (isMockedFromStart(slot)) continue
    else if (slot.context === context) mock(slot)
    else throw parentsError(slot)
  }
}

/** Mocks the listed ids that nothing binds and, with `autoMock`, the dependencies that nothing binds. */
export function mockUnbound(context: RunningContext): void {
  const ids = new Set(context.definition.mocks)
  for (const id of ids) {
    const bindings = context.bindingsOf(id)
    if (bindings.length === 0) bindMock(context, id)
    for (const { target } of bindings) if (target) ids.add(target)
  }
  if (context.definition.autoMock) mockMissingDependencies(context)
}

/** A look-up is about to be planned. With `autoMock`, what it cannot do without is made to exist. */
export function mockForLookUp(context: RunningContext, id: Id, isDependency: boolean): void {
  if (working.has(context) || !context.hasReached('modules loaded')) return
  const isUnbound = guarded(context, () => slotsAfterAutobind(context, id).length === 0)
  if (isUnbound && isDependency) bindMock(context, id)
  context.derived(mockForLookUp, () => mockMissingDependencies(context))
}

function mockMissingDependencies(context: RunningContext): void {
  const bindings = new Set(context.driver.allBindings())
  for (const binding of bindings) {
    if (isMockedFromStart(slotOf(binding))) continue
    for (const { id, optional } of binding.wants()) {
      if (optional || context.bindingsOf(id).length > 0) continue
      const autobound = guarded(context, () => slotsAfterAutobind(context, id))
      if (autobound.length === 0) bindMock(context, id)
      // Planning it has bound what it needs in turn.
      else for (const each of context.driver.allBindings()) bindings.add(each)
    }
  }
}

/** The contexts that are in a look-up of this module's own. */
const working = new WeakSet<RunningContext>()

function guarded<T>(context: RunningContext, work: () => T): T {
  working.add(context)
  try {
    return work()
  } finally {
    working.delete(context)
  }
}

function bindMock(context: RunningContext, id: Id): void {
  bindPlaceholder(context.driver.container, id)
  slotsOf(context, id).forEach(mock)
}

function mock(slot: Slot): void {
  const { binding, context } = slot
  const value = mocker.create?.(slot)
  const built = store.find(slot, undefined)
  if (built && binding.lifetime !== 'constant') {
    throw new ContextError(
      `${slot.name} is listed in \`mocks\`, but the module that binds it has looked it up. Move that look-up into a bean.`,
    )
  }
  if (built) dropBean(built)
  binding.prebuilt = undefined
  mocker.slots.add(slot)
  context.driver.maskForAll(binding)
  keep(new Bean(slot, slot.boundIn, 'override'), value)
}

function parentsError({ name, context }: Slot): ContextError {
  return new ContextError(
    `${name} is listed in \`mocks\`, but the parent ${context.label} binds it, and its beans would keep the real one. ` +
      "List it in the parent's `mocks`, or use app.mock in a test.",
  )
}
