import type { Level } from '../context/level.js'
import type { Recipe } from '../context/recipe.js'

/** Why a context left the cache, and so why its next start was needed. */
export type Ending = 'dirtied' | 'evicted' | 'closed' | 'unneeded' | 'container' | 'worker-end'

/** One started context in the cache. */
export class Entry {
  readonly key: string
  readonly level: Level
  readonly parent: Entry | undefined
  readonly children = new Set<Entry>()
  /** Who has been counted as finding it warm, or as starting it. */
  readonly visitors = new WeakSet<object>()
  leases = 0

  constructor(key: string, level: Level, parent: Entry | undefined) {
    this.key = key
    this.level = level
    this.parent = parent
    parent?.children.add(this)
  }

  /** Whether it may serve another test. */
  get isFit(): boolean {
    return isFit(this.level)
  }

  /** Whether nobody holds a lease on it, or on any of its children. */
  get isIdle(): boolean {
    return this.leases === 0 && [...this.children].every((child) => child.isIdle)
  }
}

export function isFit(level: Level): boolean {
  return level.closing === undefined && level.staleBy === undefined
}

/** A claim on a cached context, which stays open until the claim is released. */
export interface Lease {
  readonly level: Level
  release(): void
}

/** Hears what the cache does. */
export interface Observer {
  /** Wraps each start. `after` is how the last context of this key ended, if there was one. */
  starting(recipe: Recipe, after: Past | undefined, start: () => Promise<Level>): Promise<Level>
  reused(recipe: Recipe, level: Level): void
  closed(level: Level, ending: Ending): Promise<void>
  /** Whether no file that is yet to run needs this context. */
  isUnneeded(level: Level): boolean
}

export interface Past {
  readonly ending: Ending
  readonly detail: string
}
