import type { Container, ContainerModule } from 'inversify'
import { isObject } from '../support/values.js'
import type { Driver } from './common/driver.js'
import type { Id } from './common/id.js'
import { expectMembers } from './common/internals.js'
import * as inversify from './run-npm-install-inversify.js'
import { V6Driver } from './v6/driver.js'
import { V7Driver } from './v7/driver.js'

/** A container, or one whose methods have narrower types, as from `@inversifyjs/strongly-typed`. */
export type AnyContainer = Pick<Container, 'snapshot' | 'restore'> & {
  /** Begins a binding. */
  bind(id: never): unknown
}

/** A container module, or one whose `load` has a narrower type. */
export type AnyModule =
  ContainerModule | (Pick<ContainerModule, 'id'> & Record<'load', (options: never) => unknown>)

// These go by shape, since an application may bring its own copy of Inversify.

export function isContainer(value: unknown): value is Container {
  return isObject(value) && ['bind', 'get', 'snapshot'].every((name) => name in value)
}

export function isModule(value: unknown): value is ContainerModule {
  return isObject(value) && 'id' in value && ('load' in value || 'registry' in value)
}

export function driverFor(
  parent: Driver | undefined,
  container: Container = parent?.createChild() ?? new inversify.Container(),
): Driver {
  if ('_bindingDictionary' in container) return new V6Driver(container, parent)
  expectMembers('container', container, ['register'])
  return new V7Driver(container, parent)
}

type Bind = (id: Id) => { toDynamicValue(build: () => unknown): { inTransientScope(): unknown } }

/** A module that binds one id. Each load makes a function, which is called at each use. */
export function transientModule(id: Id, makeBuild: () => () => unknown): ContainerModule {
  return new inversify.ContainerModule((given: unknown) => {
    const bind = typeof given === 'function' ? (given as Bind) : (given as { bind: Bind }).bind
    bind(id).toDynamicValue(makeBuild()).inTransientScope()
  })
}

/** Whether Inversify threw this because nothing is bound. */
export function isUnboundError(error: unknown): error is Error {
  return error instanceof Error && /No (matching )?bindings found/.test(error.message)
}

/** Takes off the wrapper that Inversify puts around a failed `@postConstruct`. */
export function originalCause(error: unknown): unknown {
  let cause = error
  while (cause instanceof Error && 'cause' in cause && cause.message.includes('@postConstruct')) {
    cause = cause.cause
  }
  return cause
}
