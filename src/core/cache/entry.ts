import type { Definition } from '../definition/definition.js'
import type { RunningContext, Work } from '../state/running-context.js'

/** Why a context left the cache, and so why its next start was needed. */
export type Ending =
  'dirtied' | 'evicted' | 'closed' | 'unneeded' | 'container' | 'reloaded' | 'worker-end'

/** One started context in the cache. */
export class Entry {
  readonly children = new Set<Entry>()
  /** Who has been counted as finding it warm, or as starting it. */
  readonly visitors = new WeakSet<object>()
  leases = 0

  constructor(
    readonly key: string,
    readonly context: RunningContext,
    readonly parent: Entry | undefined,
  ) {
    parent?.children.add(this)
  }

  /** Whether nobody holds a lease on it, or on any of its children. */
  get isIdle(): boolean {
    return this.leases === 0 && [...this.children].every((child) => child.isIdle)
  }
}

/** A claim on a cached context, which stays open until the claim is released. */
export interface Lease {
  readonly context: RunningContext
  release(): void
}

/** Hears what the cache does. */
export interface Observer {
  /** Wraps each start. `after` is how the last context of this key ended, if there was one. */
  starting(
    definition: Definition,
    after: Past | undefined,
    start: () => Promise<RunningContext>,
  ): Promise<RunningContext>
  /** A context's own code is about to run, for no test. The result is called when it has. */
  working?(context: RunningContext, work: Work, variant: string): () => void
  /** Warm contexts, parents first, are about to serve a request. Any that it leaves dirty starts again. */
  preparing?(contexts: readonly RunningContext[]): Promise<void>
  /** Wraps each close, which does not fail. */
  closing?(close: () => Promise<void>): Promise<void>
  reused(definition: Definition, context: RunningContext): void
  closed(context: RunningContext, past: Past): Promise<void>
  /** Which of the idle contexts, the least recently used first, must close so that the others' connections are few enough. */
  withTooManyConnections?(idle: readonly RunningContext[]): ReadonlySet<RunningContext>
  /** Whether no file that is yet to run needs this context. */
  isUnneeded(context: RunningContext): boolean
}

export interface Past {
  readonly ending: Ending
  readonly detail: string
}
