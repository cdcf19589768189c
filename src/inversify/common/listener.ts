import type { Binding, BindingCache } from './binding.js'
import type { Call } from './calls.js'
import type { Id } from './id.js'

/** What is about to change about an id. */
export type Aspect = 'bindings' | 'activations' | 'other'

/** Hears of every change to a container's bindings. */
export interface Listener {
  cacheFor(binding: Binding): BindingCache
  changing(id: Id, aspect: Aspect): void
  /** The container bound a class by itself, on demand. */
  autobound(): void
  /** A look-up is about to be planned. It is required if it must find exactly one binding. */
  lookingUp(id: Id, call: Call, isRequired: boolean): void
  snapshot(): void
  /** Answers false when the snapshot to restore is older than this listener. */
  restore(): boolean
  /** Such an old snapshot replaced every binding, and the driver let go of the container. */
  replaced(): void
  /** Something that is the same for all callers who have the same overrides. */
  viewer(): object | undefined
  /** A binding has been added by hand, or taken out. */
  added(binding: Binding): void
  removed(binding: Binding): void
}
