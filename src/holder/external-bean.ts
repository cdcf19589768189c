import type { ContainerModule } from 'inversify'
import { ContextError } from '../context/errors.js'
import type { Level } from '../context/level.js'
import { checkId, describe, refusal } from '../context/options.js'
import { activeLevel, currentScope } from '../context/scope.js'
import { singleton } from '../context/state.js'
import { transientModule } from '../inversify/container.js'
import { isObject, nameOf, type Id } from '../inversify/id.js'
import { liveReference } from './live-reference.js'

const external = singleton('external-beans', () => ({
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
    const label = activeLevel()?.label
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
      // A holder gets the reference even then, so that it follows a later adoption.
      const scope = currentScope()
      return scope?.pinned && scope.bean ? reference : (adopted() ?? reference)
    }
    external.adopted.set(provide, given)
    return provide
  })
}

export function adopt(id: Id, object: unknown, level: Level | undefined): void {
  checkId('ContextHolder.adopt', id)
  if (!isObject(object)) throw refusal('ContextHolder.adopt', describe(object), 'an object')
  if (!level) return void external.early.set(id, object)
  level.assertOpen()
  const given = external.adopted.get(level.slotsOf(id)[0]?.binding.source as object)
  if (given) given.object = object
  // Its modules are still loading, so the declaration may yet come.
  else if (level.state === 'starting') external.early.set(id, object)
  else {
    throw new ContextError(
      `Context ${level.label} does not declare ${nameOf(id)} as an external bean. ` +
        `Add externalBean(${nameOf(id)}) to its modules.`,
    )
  }
}
