import type { Container } from 'inversify'
import type { Id, Newable } from './id.js'

/** The part of a container that looks alike in every major. */
interface Binder {
  bind(id: Id): {
    toConstantValue(value: unknown): unknown
    toDynamicValue(build: () => unknown): { inSingletonScope(): unknown }
    to(type: Newable): { inTransientScope(): unknown }
  }
}

export function bindConstant(container: Container, id: Id, value: unknown): void {
  ;(container as Binder).bind(id).toConstantValue(value)
}

export function bindTransient(container: Container, id: Id, type: Newable): void {
  ;(container as Binder).bind(id).to(type).inTransientScope()
}

/** Binds an id that will only ever have an override. */
export function bindPlaceholder(container: Container, id: Id): void {
  ;(container as Binder)
    .bind(id)
    .toDynamicValue(() => undefined)
    .inSingletonScope()
}
