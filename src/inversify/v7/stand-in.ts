import type { Tap } from '../common/binding.js'
import type { Id, Newable } from '../common/id.js'
import { metadata } from '../common/internals.js'
import type { V7Raw } from './internals.js'

type Maker = (...args: unknown[]) => unknown

/**
 * A transient binding as a plan holds it: a plain one, whose class or function tells the tap of
 * each bean. The tapped binding would do, but it takes several times as long to resolve, and
 * request handlers resolve transients all the time.
 */
export class StandIn implements V7Raw {
  readonly id: number
  readonly type: string
  readonly scope = 'Transient'
  readonly cache = { isRight: false, value: undefined }
  readonly serviceIdentifier: Id
  readonly moduleId: number | undefined
  readonly implementationType: V7Raw['implementationType']
  readonly metadata: V7Raw['metadata']
  readonly value: Maker | undefined
  readonly factory: Maker | undefined
  readonly isSatisfiedBy: V7Raw['isSatisfiedBy']
  readonly onActivation = undefined
  readonly onDeactivation = undefined
  readonly raw: V7Raw

  constructor(raw: V7Raw, tap: Tap) {
    const { implementationType, value, factory } = raw
    this.id = raw.id
    this.type = raw.type
    this.serviceIdentifier = raw.serviceIdentifier
    this.moduleId = raw.moduleId
    this.implementationType = implementationType && tappedClass(implementationType as Newable, tap)
    this.metadata = raw.metadata
    this.value = value ? tappedFunction(value as Maker, tap) : undefined
    this.factory = factory ? tappedFunction(factory as Maker, tap) : undefined
    this.isSatisfiedBy = raw.isSatisfiedBy
    this.raw = raw
  }
}

/** The bindings that a service has answered with, as they are stored. */
export function stored(raws: Iterable<V7Raw> | undefined): V7Raw[] {
  return Array.from(raws ?? [], (raw) => (raw as Partial<StandIn>).raw ?? raw)
}

function tappedClass(type: Newable, tap: Tap): Newable {
  // Called with `new`, and returns the real class's object in place of its own.
  function Tapped(...args: never[]): unknown {
    if (!tap.isQuiet) tap.provide()
    const bean = new type(...args)
    tap.produced(bean)
    return bean
  }
  Object.defineProperty(Tapped, 'name', { value: type.name })
  for (const key of metadata.getOwnMetadataKeys(type)) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, type), Tapped)
  }
  return Tapped as unknown as Newable
}

function tappedFunction(make: Maker, tap: Tap): Maker {
  return (...args) => {
    if (!tap.isQuiet) tap.provide()
    const bean = make(...args)
    tap.produced(bean)
    if (!(bean instanceof Promise)) return bean
    return bean.then((value: unknown) => (tap.produced(value), value))
  }
}
