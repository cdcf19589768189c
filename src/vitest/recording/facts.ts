import type { Loss } from '../../comparison/check.js'
import type { Ending } from '../../core/cache/entry.js'
import type { ReasonKind } from '../../internals/reasons.js'

// What a worker tells the plugin. Everything here is plain data.

/** The key of a file's facts in its task meta, which also travels in blob reports. */
export const FACTS = 'contextHarness'

/** The plugin fills in what is known only after the file. */
export interface FileFacts {
  /** Tells workers apart, across machines too. */
  readonly worker: string
  /** Why it had a worker to itself, or was the last on one. Older releases did not record the kind. */
  isolated: string | undefined
  isolatedKind?: ReasonKind | undefined
  /** Times are milliseconds since 1970. */
  readonly runBegan: number
  readonly began: number
  ended: number
  readonly events: Fact[]
  /** Set if the file had failed on a used worker, and has run again. */
  recheck?: RecheckFact | undefined
  /** Only for `verify`: the packages that its worker had loaded, and could reload. */
  packages?: readonly string[] | undefined
  /** The time that checkpoints and rewinds of databases took. Older releases did not record it. */
  rewindMs?: number
  /** Only with `detectSharedState`. */
  state?: StateFacts
}

/** Older releases recorded only the first two, and excused each file that had passed. */
export interface RecheckFact {
  /** Whether it has passed on the new worker. */
  readonly passed: boolean
  /** The files that the used worker had run. */
  readonly before: readonly string[]
  /** Whether sharing was shown to be the cause, so that the new worker's result stands. */
  readonly excused?: boolean
  /** The first line of the first error, and the package that had thrown it. */
  readonly error?: string
  readonly package?: string | undefined
}

export interface StateFacts {
  readonly changes: StateFact[]
  /** The names of the beans that were too large to compare. */
  readonly skipped: string[]
}

/** A shared bean has changed during one test, or during several that ran together. */
export interface StateFact {
  readonly bean: string
  /** As it would be written in a definition. */
  readonly id: string
  readonly isConstant: boolean
  readonly path: string
  readonly tests: readonly string[]
  readonly file: string
}

/** Such as `Cart.lines[0].count`. */
export function placeOf(bean: string, path: string): string {
  return /^([[<]|$)/.test(path) ? bean + path : `${bean}.${path}`
}

export type Fact = StartFact | KeptFact | UseFact | CloseFact | ChangeFact

/** A file's change has had a bean built again, a context started again, or a package loaded again. */
export interface ChangeFact extends Loss {
  readonly type: 'change'
  readonly ms: number
}

export interface StartFact {
  readonly type: 'start'
  /** The same for one context in every worker, as far as its fingerprint can tell. */
  readonly context: string
  readonly parent: string | undefined
  readonly name: string
  readonly source: string
  readonly at: number
  readonly ms: number
  /** Missing for the first start in this worker. */
  readonly after:
    { readonly ending: Ending | 'stubs' | 'changed'; readonly detail: string } | undefined
  readonly failed: boolean
  readonly slowestBeans: readonly { readonly name: string; readonly ms: number }[]
  readonly nearest: Nearest | undefined
}

/** What comes before a start whose definition was made anew, while an older context is still open. */
export const RELOADED = { ending: 'reloaded', detail: 'its modules were evaluated again' } as const

/** A context that was started in an earlier run in watch mode. */
export interface KeptFact extends Pick<StartFact, 'context' | 'parent' | 'name' | 'source'> {
  readonly type: 'kept'
}

/** The most similar definition that the worker had started before. */
export interface Nearest {
  readonly name: string
  readonly source: string
  readonly differences: readonly string[]
  /** Whether all differing parts were written alike, so that the two were probably meant to be one. */
  readonly accidental: boolean
}

export interface UseFact {
  readonly type: 'hit'
  readonly context: string
  /** The id that the context would have if this definition had started it. */
  readonly alias: string
}

export interface CloseFact {
  readonly type: 'close'
  readonly context: string
  /** The kinds of resource that its start opened, and that were still open after its close. */
  readonly leaks: readonly string[]
}
