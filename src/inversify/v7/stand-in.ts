import type { BindingCache } from '../common/binding.js'
import type { Newable } from '../common/id.js'
import { metadata } from '../common/internals.js'
import type { V7Raw } from './internals.js'

type Maker = (...args: unknown[]) => unknown

/**
 * A plain copy of a transient binding for a plan to hold, whose class or function reports each bean
 * to `cache`. The intercepted binding would do, but it takes several times as long to resolve, and
 * request handlers resolve transients all the time.
 */
export function standInFor(raw: V7Raw, cache: BindingCache): V7Raw & { readonly raw: V7Raw } {
  const { id, type, serviceIdentifier, moduleId, implementationType, value, factory } = raw
  return {
    id,
    type,
    scope: 'Transient',
    cache: { isRight: false, value: undefined },
    serviceIdentifier,
    moduleId,
    implementationType: implementationType && reportingClass(implementationType as Newable, cache),
    metadata: raw.metadata,
    value: value ? reportingFunction(value as Maker, cache) : undefined,
    factory: factory ? reportingFunction(factory as Maker, cache) : undefined,
    isSatisfiedBy: raw.isSatisfiedBy,
    onActivation: undefined,
    onDeactivation: undefined,
    raw,
  }
}

/** The bindings that a service has answered with, as they are stored. */
export function stored(raws: Iterable<V7Raw> | undefined): V7Raw[] {
  return Array.from(raws ?? [], (raw) => (raw as { raw?: V7Raw }).raw ?? raw)
}

function reportingClass(type: Newable, cache: BindingCache): Newable {
  // Called with `new`, and returns the real class's object in place of its own.
  function Reporting(...args: never[]): unknown {
    if (!cache.isQuiet) cache.provide()
    const bean = new type(...args)
    cache.produced(bean)
    return bean
  }
  Object.defineProperty(Reporting, 'name', { value: type.name })
  for (const key of metadata.getOwnMetadataKeys(type)) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, type), Reporting)
  }
  return Reporting as unknown as Newable
}

function reportingFunction(make: Maker, cache: BindingCache): Maker {
  return (...args) => {
    if (!cache.isQuiet) cache.provide()
    const bean = make(...args)
    cache.produced(bean)
    if (!(bean instanceof Promise)) return bean
    return bean.then((value: unknown) => (cache.produced(value), value))
  }
}
