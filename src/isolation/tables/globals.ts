import { projectCodeWith } from '../../comparison/project-code.js'
import { isVitestGlobal } from '../../internals/worker/state.js'
import { isObject, sourceOf } from '../../support/values.js'
import type { Change, Table } from './baseline.js'
import { alwaysInFull, entriesOf, propertiesOf } from './shapes.js'

interface Accessor {
  readonly get?: (this: object) => unknown
  readonly set?: (this: object, value: unknown) => void
  readonly configurable?: boolean
}

type Assignment = { readonly value: unknown }

const accessorOf = (key: string): Accessor => Object.getOwnPropertyDescriptor(globalThis, key) ?? {}

/** Node's lazy globals turn into plain properties as they are first read, which is no change. */
const loadedLazily = new Map<
  PropertyKey,
  { readonly value: unknown; readonly accessor: Accessor }
>()

const own = propertiesOf('globalThis', globalThis, (key) => !isVitestGlobal(key))
const properties: typeof own = {
  ...alwaysInFull(own),
  get(key) {
    const descriptor = own.get(key)
    const lazy = loadedLazily.get(key)
    return lazy && descriptor?.value === lazy.value ? lazy.accessor : descriptor
  },
}

/** A DOM's globals are accessors, so `window.innerWidth = 1` changes no property descriptor. */
const assigned = new Map<string, Assignment>()
const setters = new Map<string, (assignment: Assignment | undefined) => void>()
const assignments = {
  ...entriesOf('the global', assigned, (key, assignment) => setters.get(key)?.(assignment)),
  isAmbient: true,
}

type OnFirstRead = (name: string, value: unknown) => void

/** The tables of the globals. Call it once, since it wraps their accessors. */
export function globalTables(onFirstRead: OnFirstRead): Table[] {
  for (const key of Object.getOwnPropertyNames(globalThis)) watchAccessor(key, onFirstRead)
  return [properties, assignments]
}

function watchAccessor(key: string, onFirstRead: OnFirstRead): void {
  const { get, set, configurable } = accessorOf(key)
  if (!get || !set || !configurable) return
  let wasRead = false
  const reading = (): unknown => {
    const value = get.call(globalThis)
    if (wasRead) return value
    wasRead = true
    if (!accessorOf(key).get) loadedLazily.set(key, { value, accessor })
    onFirstRead(key, value)
    return value
  }
  const writing = (value: unknown): void => {
    const original = setters.has(key) ? undefined : reading()
    set.call(globalThis, value)
    if (accessorOf(key).set !== writing) return
    assigned.set(key, { value })
    if (!setters.has(key))
      setters.set(key, (next) => set.call(globalThis, next ? next.value : original))
  }
  Object.defineProperty(globalThis, key, { get: reading, set: writing })
  const accessor = accessorOf(key)
}

/**
 * The name of a global that a library has patched and not restored. msw, for example, marks its patch
 * of `fetch` with a global symbol, and would not patch `fetch` again for the next file.
 */
export function libraryPatchIn(changes: readonly Change[]): string | undefined {
  const valueOf = ({ value }: Change): unknown => (value as Partial<Assignment> | undefined)?.value
  // The mark holds the library's state. A mere flag, such as Radix sets, cannot stand for a patch.
  const isMark = (change: Change): boolean =>
    change.table === properties &&
    typeof change.key === 'symbol' &&
    !change.before &&
    isObject(valueOf(change))
  const isPatch = (change: Change): boolean =>
    (change.table === assignments || (change.table === properties && Boolean(change.before))) &&
    isLibraryCode(valueOf(change))
  const patch = changes.some(isMark) ? changes.find(isPatch) : undefined
  return patch && `the global ${String(patch.key)}`
}

/** Mock functions, fake timers and the project's own functions come back whenever a file asks for them. */
function isLibraryCode(value: unknown): boolean {
  if (typeof value !== 'function' || 'mock' in value || 'clock' in value) return false
  return !projectCodeWith(sourceOf(value))
}
