import { builtinModules } from 'node:module'
import { types } from 'node:util'
import { builtin } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { ownValue, valueAt } from '../../support/values.js'
import type { Change, Table } from './baseline.js'
import { entriesOf, propertiesOf, settingsOf, withPrototype } from './shapes.js'

/** These may warn, throw or change the process as they load, are covered as globals, or hold only Node's state. */
const SKIPPED =
  /^(_|node:|inspector)|^(cluster|console|constants|domain|process|punycode|repl|sys|trace_events|wasi)$/

/** These are accessors, so `http.globalAgent = agent` changes no property descriptor. */
const SETTINGS = {
  events: ['defaultMaxListeners', 'captureRejections'],
  http: ['globalAgent'],
  https: ['globalAgent'],
}

/** The objects in which Node's modules keep more settings. */
const OPTIONS = [
  ['http', 'globalAgent.options'],
  ['https', 'globalAgent.options'],
  ['module', '_extensions'],
  ['util', 'inspect.defaultOptions'],
] as const

/** The harness patches these methods while anyone follows requests, which may be for longer than a file. */
const PATCHED_ON_DEMAND: Record<string, string> = {
  'net.Server': 'emit',
  'http.ClientRequest': 'onSocket',
}

const exportsOf = (name: string): object => builtin(name) as object
const ofModules = new Set<Table>()

/** What a file can change in Node's own modules and their classes. Call it once, since it wraps `syncBuiltinESMExports`. */
export function builtinTables(): Table[] {
  const { table: synced, resync } = namedExports()
  const builtins = allBuiltins()
  for (const [exported, name] of builtins) {
    // Node's lazy getters turn into plain properties when first read, which is no change by a file.
    const accessors = new Set<PropertyKey>()
    const table = propertiesOf(name, exported, (key) => !accessors.has(key))
    for (const key of table.keys()) if (table.get(key)?.get) accessors.add(key)
    const set: typeof table.set = (key, value) => (table.set(key, value), resync())
    ofModules.add({ ...table, set } as Table)
  }
  for (const [exported, name] of builtins)
    for (const table of classesIn(name, exported)) ofModules.add(table as Table)
  const settings = Object.entries(SETTINGS).map(([name, keys]) =>
    settingsOf(name, exportsOf(name), keys),
  )
  const options = OPTIONS.map(([name, path]) =>
    propertiesOf(`${name}.${path}`, valueAt(exportsOf(name), path) as object),
  )
  const defaults = ['dns', 'net'].map(defaultsOf)
  return [...ofModules, ...settings, ...options, ...defaults, synced, dispatchers()] as Table[]
}

/** The values behind pairs such as `getDefaultResultOrder` and `setDefaultResultOrder`. */
function defaultsOf(name: string): Table<string> {
  const api = { ...exportsOf(name) } as Record<string, (value?: unknown) => unknown>
  const keys = Object.keys(api).flatMap((key) => /^get(Default.+)/.exec(key)?.[1] ?? [])
  return {
    nameOf: (key) => `${name}.get${key}()`,
    isAmbient: true,
    isQuiet: true,
    keys: () => keys,
    get: (key) => api[`get${key}`]?.(),
    set: (key, value) => api[`set${key}`]?.(value),
  }
}

/** All are loaded now, since one that a file had loaded and changed at once could not be compared. */
function allBuiltins(): Map<object, string> {
  const names = builtinModules.filter((name) => !SKIPPED.test(name))
  // `path/posix` may be `path` itself, and then has the shorter name.
  return new Map(names.toReversed().map((name) => [exportsOf(name), name]))
}

/** The tables of the classes in a module or a namespace. */
export function classesIn(
  module: string,
  exported: object,
): Table<PropertyKey, PropertyDescriptor>[] {
  return Object.getOwnPropertyNames(exported).flatMap((key) => {
    const [name, value] = [`${module}.${key}`, /^[A-Z]/.test(key) && ownValue(exported, key)]
    const accepts = (member: PropertyKey): boolean => member !== PATCHED_ON_DEMAND[name]
    return typeof value === 'function' ? withPrototype(name, value, accepts) : []
  })
}

/** Named imports follow a module's members only once `syncBuiltinESMExports` has been called. */
function namedExports(): { table: Table<'', object>; resync: () => void } {
  const api = builtin('node:module')
  const sync = api.syncBuiltinESMExports.bind(api)
  const calls = new Map<'', object>()
  let wasCalled = false
  new Patches().replace(api, 'syncBuiltinESMExports', () => {
    calls.set('', {})
    wasCalled = true
    sync()
  })
  sync()
  return {
    table: entriesOf("Node's named exports", calls, sync),
    resync: () => wasCalled && sync(),
  }
}

/** The dispatcher of `fetch`. The first copy of undici defines it for good, so that one is the baseline. */
function dispatchers(): Table<symbol> {
  const keys = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`))
  const firsts = new Map<symbol, unknown>()
  return {
    nameOf: () => "undici's global dispatcher",
    isAmbient: true,
    keys: () => keys,
    get(key) {
      const dispatcher: unknown = Reflect.get(globalThis, key)
      firsts.set(key, firsts.get(key) ?? dispatcher)
      return dispatcher === firsts.get(key) ? undefined : dispatcher
    },
    set: (key, dispatcher) => Reflect.set(globalThis, key, dispatcher ?? firsts.get(key)),
  }
}

/**
 * The name of a function of Node's that a library has wrapped. Tracers mark their wrappers, and network
 * mocks use a proxy. If the function were put back, neither would wrap it again for the next file.
 */
export function libraryWrapperIn(changes: readonly Change[]): string | undefined {
  const patch = changes.find(({ table, value }) => {
    const wrapper: unknown =
      ofModules.has(table) && (value as PropertyDescriptor | undefined)?.value
    return typeof wrapper === 'function' && (types.isProxy(wrapper) || '__wrapped' in wrapper)
  })
  return patch?.table.nameOf(patch.key)
}
