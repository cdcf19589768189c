// The JSON report is these types as they stand. docs/reference/reports.md describes them for its readers.
import { sumOf } from '../../support/collections.js'
import type { Nearest } from '../../vitest/recording/facts.js'

export interface Report {
  readonly version: 1
  readonly contexts: readonly ContextReport[]
  readonly starts: readonly Start[]
  readonly workers: readonly WorkerReport[]
  readonly sharedFailures: readonly SharedFailure[]
  readonly rechecks: readonly Recheck[]
  /** The changes that would save time, the best first. */
  readonly advice: readonly Advice[]
  /** What files have changed, so that it was made anew. The costliest comes first. */
  readonly changes: readonly FileChange[]
  /** These three are empty without `detectSharedState`. */
  readonly sharedState: readonly SharedChange[]
  readonly sharedBeans: readonly SharedBean[]
  readonly skippedBeans: readonly string[]
}

export interface ContextReport {
  readonly id: number
  readonly name: string
  readonly source: string
  readonly parent: number | null
  starts: number
  hits: number
  failures: number
  startMs: number
  readonly files: string[]
  slowestBeans: readonly { readonly name: string; readonly ms: number }[]
  nearest: Nearest | null
  readonly leaks: string[]
}

export type Reason =
  | 'first-use'
  | 'another-worker'
  | 'isolated'
  | 'evicted'
  | 'dirtied'
  | 'closed'
  | 'unneeded'
  | 'container'
  | 'stubs'
  | 'reloaded'
  | 'changed'

export interface Start {
  readonly context: number
  readonly worker: number
  readonly file: string
  readonly reason: Reason
  readonly detail: string
  readonly failed: boolean
  readonly atMs: number
  readonly ms: number
}

export interface WorkerReport {
  readonly id: number
  readonly project: string
  readonly files: readonly FileReport[]
}

export interface FileReport {
  readonly file: string
  readonly contexts: readonly number[]
  readonly isolated: string | null
  /** A word for the kind of that reason, which stays the same when its text does not. */
  readonly isolatedKind: string | null
  readonly failed: boolean
  readonly atMs: number
  readonly ms: number
  /** The part of that time which went to checkpoints and rewinds of databases. */
  readonly rewindMs: number
}

/** A file that failed on a worker which had run others. */
export interface SharedFailure {
  readonly file: string
  readonly project: string
  readonly before: readonly string[]
}

/** A file that failed on a used worker, and then ran on a new one. */
export interface Recheck {
  readonly file: string
  readonly project: string
  readonly passed: boolean
  /** Whether sharing was shown to be the cause. If not, the first failure stands. */
  readonly excused: boolean
  /** The first line of the first error. Null in a shard of an older release. */
  readonly error: string | null
  /** The package in which that error was thrown, if it was in one. */
  readonly package: string | null
}

export interface FileChange {
  readonly kind: 'bean' | 'module' | 'package'
  readonly name: string
  /** The way to the field that had changed the first time. Null if it was too large to compare. */
  readonly path: string | null
  /** For a bean, its id as it would be written in a definition. */
  readonly id: string | null
  /** The time that went to making things anew. */
  readonly ms: number
}

/** A shared bean that was not the same after a test as before it. */
export interface SharedChange {
  readonly bean: string
  readonly path: string
  readonly test: string
  readonly file: string
}

export interface SharedBean {
  readonly bean: string
  /** Its id, as it would be written in a definition. */
  readonly id: string
  readonly isConstant: boolean
  /** Whether some of its tests ran together, so that any of those may have made the change. */
  readonly isConcurrent: boolean
}

export interface Advice {
  readonly text: string
  readonly estimatedMs: number
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`
}

export function counted(count: number, noun: string): string {
  // A first `toLocaleString` takes 30 ms.
  return `${count < 1000 ? count : count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`
}

export function totalsOf({
  contexts,
}: Report): Record<'starts' | 'hits' | 'failures' | 'startMs', number> {
  const sum = (field: 'starts' | 'hits' | 'failures' | 'startMs'): number =>
    sumOf(contexts, (context) => context[field])
  return {
    starts: sum('starts'),
    hits: sum('hits'),
    failures: sum('failures'),
    startMs: sum('startMs'),
  }
}

/** Such as "2 timers and 1 server". */
export function describeLeaks(leaks: readonly string[]): string {
  const kinds = [...new Set(leaks)]
  return kinds
    .map((kind) => counted(leaks.filter((leak) => leak === kind).length, kind))
    .join(' and ')
}

export function remediesFor(beans: readonly SharedBean[]): string[] {
  const ids = (isConstant: boolean): string =>
    beans.flatMap((bean) => (bean.isConstant === isConstant ? bean.id : [])).join(', ')
  return [
    ids(false) && `Give each test its own, in the definition: perTest: [${ids(false)}]`,
    ids(true) &&
      `A constant cannot be built anew, so replace ${ids(true)} with app.override in beforeEach.`,
  ].filter(Boolean)
}
