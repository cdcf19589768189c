import { builtin } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { orNothing, ownValue, valueAt } from '../../support/values.js'
import type { Table } from './baseline.js'
import { builtinTables, classesIn } from './builtins.js'
import { globalTables } from './globals.js'
import {
  alwaysInFull,
  membersOf,
  plainProperties,
  propertiesOf,
  settingsOf,
  withPrototype,
} from './shapes.js'

/** The objects behind a global or a getter whose members tests replace too. */
const NESTED = [
  'crypto',
  'crypto.subtle',
  'navigator',
  'performance',
  'process.hrtime',
  'process.versions',
]
/** Polyfills such as reflect-metadata extend these once, and every loaded package then counts on that. */
const POLYFILLED = new Set(['Reflect', 'Symbol'])

/** What tests assign on the standard streams, besides methods. */
const OF_TERMINALS = new Set<PropertyKey>(['isTTY', 'columns', 'rows'])

/** Packages add a listener for `exit` once, and clean up in it. Node and Vitest have their own for the others. */
const LASTING_EVENTS = /^(exit|message|internalMessage|disconnect|error|(new|remove)Listener)$/

/** The private state of Node and of packages, such as `_events`. */
const isNodes = (key: PropertyKey): boolean => typeof key !== 'string' || key[0] === '_'

/** The members of a global class and of its prototype, or of a namespace such as `Math`. */
function tablesOfGlobal(name: string, value: unknown): Table[] {
  if (!/^([A-Z]|console$)/.test(name) && !NESTED.includes(name)) return []
  // The harness wraps these two for good.
  const tables = withPrototype(name, value, (key) => !/^(define|delete)Metadata$/.test(String(key)))
  return POLYFILLED.has(name) ? tables.map((table) => ({ ...table, isPolyfilled: true })) : tables
}

/** What a file can change in Node and in the language. `onLoad` gets the tables of a global that loads later. */
export function runtimeTables(onLoad: (tables: Table[]) => void): Table[] {
  const globals = globalTables((name, value) => onLoad(tablesOfGlobal(name, value)))
  const members = [
    ...Object.getOwnPropertyNames(globalThis).flatMap((name) =>
      tablesOfGlobal(name, ownValue(globalThis, name)),
    ),
    ...NESTED.flatMap((name) => tablesOfGlobal(name, valueAt(globalThis, name))),
  ]
  const ofProcess = propertiesOf('process', process, (key) => !isNodes(key) && key !== 'env')
  return [
    ...globals,
    alwaysInFull(ofProcess),
    // Not ambient, since Vitest writes to `process.env` between two files and needs the real one.
    { ...plainProperties('process', process), keys: () => ['env'], isAmbient: false },
    ...members,
    ...classesIn('Intl', Intl),
    processState(),
    performanceEntries(),
    { ...settingsOf('process', process, ['exitCode']), isAmbient: false },
    ...(['stdin', 'stdout', 'stderr'] as const).map(standardStream),
    ...listenerTables(onLoad),
    ...builtinTables(),
  ]
}

function standardStream(name: 'stdin' | 'stdout' | 'stderr'): Table {
  const stream = process[name]
  const accepts = (key: PropertyKey): boolean =>
    OF_TERMINALS.has(key) || (!isNodes(key) && typeof ownValue(stream, key) === 'function')
  return propertiesOf(`process.${name}`, stream, accepts)
}

/** The working directory, the arguments and the umask, which change without any property changing. */
function processState(): Table<'cwd' | 'argv' | 'umask', string> {
  const { argv } = process
  const [cwd, chdir] = [process.cwd.bind(process), process.chdir.bind(process)]
  // Reading the umask sets it for a moment, which other threads would notice. So its changes are followed.
  const umask = process.umask.bind(process) as (mask?: string | number) => number
  let [mask, first]: (string | undefined)[] = []
  const setMask = (next: string | number): number => {
    const before = umask(next === '' ? first : next)
    first ??= before.toString(8)
    mask = next === '' ? undefined : umask().toString(8)
    return before
  }
  new Patches().around(process, 'umask', (proceed, next?: string | number) =>
    next === undefined ? proceed() : setMask(next),
  )
  const folder = (): string => orNothing(cwd) ?? 'a deleted folder'
  return {
    nameOf: (key) => `process.${key}`,
    isAmbient: true,
    keys: () => ['cwd', 'argv', 'umask'],
    get: (key) => (key === 'cwd' ? folder() : key === 'argv' ? argv.join('\0') : mask),
    set(key, value = '') {
      if (key === 'cwd') chdir(value)
      else if (key === 'argv') argv.splice(0, Infinity, ...value.split('\0'))
      else setMask(value)
    },
  }
}

/** The marks and measures of `performance`, by their names. */
function performanceEntries(): Table {
  const api = builtin('node:perf_hooks').performance
  const [getEntries, mark] = [api.getEntries.bind(api), api.mark.bind(api)]
  const [clearMarks, clearMeasures] = [api.clearMarks.bind(api), api.clearMeasures.bind(api)]
  const names = (): string[] =>
    getEntries().flatMap(({ name, entryType }) => (entryType === 'resource' ? [] : name))
  return membersOf(
    'a mark of performance',
    () => [...new Set(names())],
    mark,
    (name) => (clearMarks(name), clearMeasures(name)),
  ) as Table
}

/** A table for each event of `process`. One that has no listener yet gets its table just before the first. */
function listenerTables(onLoad: (tables: Table[]) => void): Table[] {
  const known = new Set<string | symbol>()
  const tablesFor = (event: string | symbol): Table[] =>
    known.has(event) || LASTING_EVENTS.test(String(event))
      ? []
      : (known.add(event), [listenersOf(event)])
  process.on('newListener', (event) => onLoad(tablesFor(event)))
  return (process as NodeJS.EventEmitter).eventNames().flatMap(tablesFor)
}

function listenersOf(event: string | symbol): Table {
  const emitter = process as NodeJS.EventEmitter
  const [on, off] = [emitter.on.bind(emitter), emitter.off.bind(emitter)]
  return membersOf(
    `a listener for ${String(event)}`,
    () => emitter.rawListeners(event) as (() => void)[],
    (listener) => on(event, listener),
    (listener) => off(event, listener),
  ) as Table
}
