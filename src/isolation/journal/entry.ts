import { isNamedInProject } from '../../comparison/project-code.js'
import { isObject } from '../../support/values.js'
import type { Change } from '../tables/baseline.js'

/** One thing that was done to the worker, and that can be done again for another file. */
export interface Entry {
  readonly changes: readonly Change[]
  /** Set for a call into Vitest, such as `vi.useFakeTimers()`. It is done again by making the same call. */
  readonly repeat?: (() => unknown) | undefined
  /** For a package's call, the file inside the package that made it. */
  readonly origin?: string | undefined
  /** Whether it sets a variable or stubs a global, so that a context may start differently after it. */
  readonly isStub?: boolean | undefined
}

export const changesIn = (entries: Iterable<Entry>): Change[] =>
  [...entries].flatMap(({ changes }) => changes)

/** The changes that code has made by itself, and not through a call into Vitest. */
export const directChanges = (entries: Iterable<Entry>): Change[] =>
  changesIn([...entries].filter(({ repeat }) => !repeat))

/** The changes that any code could notice, such as a global. Those of the page and of `expect` are left out. */
export const ambient = (changes: readonly Change[]): Change[] =>
  changes.filter(({ table }) => table.isAmbient)

/** The value that a change has put in place. A table of properties wraps it in a descriptor. */
export const valueOf = ({ value }: Pick<Change, 'value'>): unknown =>
  typeof value === 'object' ? (value as PropertyDescriptor | null)?.value : value

/**
 * The objects that these entries have put in globals and their like, each under its name. A later file gets
 * the very same ones. A global that the project never names is a package's private state.
 */
export const objectsPlacedBy = (entries: Iterable<Entry>): object[] =>
  ambient(directChanges(entries))
    .filter((change) => isObject(valueOf(change)))
    .filter(({ key }) => typeof key === 'string' && isNamedInProject(key))
    .map((change) => ({ [String(change.key)]: valueOf(change) }))

export const isFakeClock = (change: Change): boolean =>
  'clock' in Object(valueOf(change)) || change.table.nameOf(change.key).startsWith('timers')
