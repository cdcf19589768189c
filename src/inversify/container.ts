import { Container, ContainerModule } from 'inversify'
import { isObject } from '../support/values.js'
import { expectMembers, type Driver } from './common/driver.js'
import type { Id } from './common/id.js'
import { V6Driver } from './v6/driver.js'
import { V7Driver } from './v7/driver.js'

// These go by shape, since an application may bring its own copy of Inversify.

export function isContainer(value: unknown): value is Container {
  return isObject(value) && ['bind', 'get', 'snapshot'].every((name) => name in value)
}

export function isModule(value: unknown): value is ContainerModule {
  return isObject(value) && 'id' in value && ('load' in value || 'registry' in value)
}

export function driverFor(container: Container = new Container()): Driver {
  if ('_bindingDictionary' in container) return new V6Driver(container)
  expectMembers('container', container, ['register'])
  return new V7Driver(container)
}

type Bind = (id: Id) => { toDynamicValue(build: () => unknown): { inTransientScope(): unknown } }

/** A module that binds one id. Each load makes a function, which is called at each use. */
export function transientModule(id: Id, makeBuild: () => () => unknown): ContainerModule {
  return new ContainerModule((given: unknown) => {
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
