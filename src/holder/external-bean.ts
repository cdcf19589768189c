import type { ContainerModule } from 'inversify'
import { checkId, nameOf, type Id } from '../inversify/common/id.js'
import { transientModule } from '../inversify/container.js'
import type { RunningContext } from '../state/running-context.js'
import { activeContext, currentScope, dependantIn } from '../state/scope.js'
import { slotsOf } from '../state/slot.js'
import { ContextError } from '../support/errors.js'
import { processGlobal } from '../support/globals.js'
import { describe, refusal } from '../support/options.js'
import { isObject } from '../support/values.js'
import { liveReference } from './live-reference.js'

const external = processGlobal('external-beans', () => ({
  /** What each binding of an external bean was given, by the function that provides it. */
  adopted: new WeakMap<object, { object?: object }>(),
  /** What was adopted while no context was active. It serves every context that has none. */
  early: new Map<Id, object>(),
}))

/**
 * Declares a bean that legacy code builds itself, and hands over with `ContextHolder.adopt`.
 * Beans may inject it before that: they get a reference that works from then on.
 *
 * @example
 * defineContext({ modules: [orders, externalBean(LegacyLedger)] })
 */
export function externalBean(id: Id): ContainerModule {
  checkId('externalBean', id)
  return transientModule(id, () => {
    const label = activeContext()?.label
    const given: { object?: object } = {}
    const adopted = (): object | undefined => given.object ?? external.early.get(id)
    const reference = liveReference(id, () => {
      const object = adopted()
      if (object) return object
      throw new ContextError(
        `The external bean ${nameOf(id)} of context ${label} was used before it was adopted. ` +
          `Call ContextHolder.adopt(${nameOf(id)}, object) first.`,
      )
    })
    const provide = (): object => {
      // A dependant gets the reference even then, so that it follows a later adoption.
      return dependantIn(currentScope()) ? reference : (adopted() ?? reference)
    }
    external.adopted.set(provide, given)
    return provide
  })
}

export function adopt(id: Id, object: unknown, context: RunningContext | undefined): void {
  checkId('ContextHolder.adopt', id)
  if (!isObject(object)) throw refusal('ContextHolder.adopt', describe(object), 'an object')
  if (!context) return void external.early.set(id, object)
  context.assertOpen()
  const given = external.adopted.get(slotsOf(context, id)[0]?.binding.source as object)
  if (given) given.object = object
  // Its modules are still loading, so the declaration may yet come.
  else if (context.state === 'starting') external.early.set(id, object)
  else {
    throw new ContextError(
      `Context ${context.label} does not declare ${nameOf(id)} as an external bean. ` +
        `Add externalBean(${nameOf(id)}) to its modules.`,
    )
  }
}
