import type { Driver } from '../../inversify/common/driver.js'
import { checkId, nameOf, type Id, type Lookup } from '../../inversify/common/id.js'
import { ContextError, lines } from '../../support/errors.js'
import type { RunningContext } from '../state/running-context.js'
import { dependantIn, refuseIfLate, type Scope } from '../state/scope.js'
import { slotsOf, type Slot } from '../state/slot.js'
import { explainLookup, twinHint } from './diagnosis.js'
import type { InterceptingSlot } from './intercepting-slot.js'
import { noteLateLookUp } from './late.js'

/** The bean of an id, as a scope sees it. */
export function getBean(
  context: RunningContext,
  scope: Scope | undefined,
  id: Id,
  lookup: Lookup | undefined,
): unknown {
  // The hot path of the holder: a built singleton needs nothing of Inversify.
  const binding = lookup === undefined ? context.soleBinding(id) : null
  if (binding && !dependantIn(scope)) {
    const bean = (binding.cache as InterceptingSlot).beanIn(scope)
    if (bean !== undefined && !bean.isRequesterSpecific) {
      if (!scope?.pinned) {
        bean.seenFrom(scope?.layer)
        noteLateLookUp(bean)
      }
      recordLookUp(scope, id)
      return bean.value
    }
  }
  const value = lookUp(context, id, (driver) => driver.get(id, lookup))
  if (binding === undefined) context.answered(id)
  return value
}

/** Notes that a test or a suite has itself asked for an id, and so may have its bean in a variable. */
export function recordLookUp(scope: Scope | undefined, id: Id): void {
  if (scope?.owner === undefined || scope.pinned) return
  refuseIfLate(scope)
  scope.layer?.recordLookUp(id)
}

/** Asks Inversify, and explains what it cannot. */
export function lookUp<T>(context: RunningContext, id: Id, ask: (driver: Driver) => T): T {
  checkId(`A look-up in context ${context.label}`, id)
  context.assertOpen()
  try {
    return ask(context.driver)
  } catch (error) {
    throw explainLookup(context, id, error)
  }
}

/** The one slot that a test means by an id. An alias stands for its target. */
export function selectSlot(
  context: RunningContext,
  verb: string,
  id: Id,
  lookup?: Lookup,
  aliases: readonly Id[] = [],
): Slot {
  checkId(verb, id)
  context.assertOpen()
  const all = slotsAfterAutobind(context, id)
  let slots = all.filter(({ binding }) => binding.matches(lookup))
  // A lone binding with a condition on its dependant has no name to be picked by.
  if (slots.length === 0 && all.length === 1 && !lookup?.name && !lookup?.tag) slots = all
  const [slot] = slots
  if (slot && slots.length === 1 && !aliases.includes(id)) {
    const { target, lifetime } = slot.binding
    // In Inversify 6 an alias has a bean of its own, and passes no name on.
    const hasOwnBean = lifetime !== 'alias'
    if (!target || (hasOwnBean && slotsAfterAutobind(context, target).length === 0)) return slot
    return selectSlot(context, verb, target, hasOwnBean ? undefined : lookup, [...aliases, id])
  }
  const subject = `Cannot ${verb} ${nameOf(id)} in context ${context.label}`
  if (all.length === 0) {
    const advice =
      twinHint(context, id) ?? 'Bind it in a module of this context or of a parent context.'
    throw new ContextError(lines(`${subject}: it is not bound.`, advice))
  }
  const cannotBeToldApart = slots.filter(({ binding }) => !binding.constrained).length > 1
  throw new ContextError(
    lines(
      `${subject}: it is ambiguous, since ${slots.length} of its ${all.length} bindings match.`,
      cannotBeToldApart
        ? 'They have no condition, so no look-up picks just one. Rebind the id by hand in the test, or override the bean that holds them.'
        : 'Pass the `name` or `tag` that picks exactly one.',
    ),
  )
}

/** The slots of an id, once a container that binds classes on demand has had the chance to. */
export function slotsAfterAutobind(context: RunningContext, id: Id): Slot[] {
  if (typeof id === 'function' && context.bindingsOf(id).length === 0) context.driver.rehearse(id)
  return slotsOf(context, id)
}
