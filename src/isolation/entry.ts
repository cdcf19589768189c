import type { Change } from './tables/baseline.js'

/** One thing that was done to the worker, and that can be done again for another file. */
export interface Entry {
  readonly changes: readonly Change[]
  /** Set for a call into Vitest, which is done again by calling it, and not by making its changes. */
  readonly repeat?: (() => unknown) | undefined
  /** For a package's call, the file inside the package that made it. */
  readonly origin?: string | undefined
  /** Whether it sets a variable or stubs a global, so that a context may start differently after it. */
  readonly isStub?: boolean | undefined
}

/** The changes that the code itself made, as against those of its calls into Vitest. */
export function directChanges(entries: Iterable<Entry>): Change[] {
  return [...entries].flatMap(({ changes, repeat }) => (repeat ? [] : changes))
}
