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

/** A global, a variable or a method that an owner has replaced. */
export interface Stub extends Change {
  /** The call on `vi` that takes it back. A variable that was assigned directly has none. */
  readonly undoneBy?: 'unstubAllGlobals' | 'unstubAllEnvs' | 'restoreAllMocks'
}

/** The changes that the code itself made, as against those of its calls into Vitest. */
export function directChanges(entries: Iterable<Entry>): Change[] {
  return [...entries].flatMap(({ changes, repeat }) => (repeat ? [] : changes))
}
