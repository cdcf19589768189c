import { runInNewContext } from 'node:vm'
import type { Table } from './baseline.js'
import { builtinTables } from './builtins.js'
import { globalTables } from './globals.js'
import { membersOf, plainProperties, propertiesOf, settingsOf, withPrototype } from './shapes.js'

/** Besides the language's own globals, those whose members tests replace by assignment. */
const HOST_GLOBALS = [
  'AbortSignal',
  'crypto',
  'Intl.DateTimeFormat',
  'navigator',
  'performance',
  'process.versions',
  'URL',
]
/** Polyfills such as reflect-metadata extend the last two once, and every loaded package then counts on that. */
const UNWATCHED = new Set(['globalThis', 'Reflect', 'Symbol'])

const OF_STREAMS = new Set<PropertyKey>(['write', 'isTTY', 'columns', 'rows', 'setRawMode'])

/** The events of `process`. Listeners for `exit` stay, since packages add one once and clean up in it. */
const EVENTS = ['uncaughtException', 'unhandledRejection', 'warning', 'beforeExit']
const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR2']

/** Node's own state. */
const isNodes = (key: PropertyKey): boolean => typeof key !== 'string' || key[0] === '_'

/** What a file can change in Node and in the language. */
export function runtimeTables(): Table[] {
  const member = (owner: unknown, key: string): unknown => Reflect.get(Object(owner) as object, key)
  const globals = globalTables()
  const ofLanguage = runInNewContext('Object.getOwnPropertyNames(globalThis)') as string[]
  const members = [...ofLanguage, ...HOST_GLOBALS]
    .filter((name) => !UNWATCHED.has(name))
    .flatMap((name) => withPrototype(name, name.split('.').reduce(member, globalThis)))
  const ofProcess = propertiesOf('process', process, (key) => !isNodes(key) && key !== 'env')
  return [
    ...globals,
    { ...ofProcess, isQuiet: false },
    // Not ambient, since Vitest writes to `process.env` between two files and needs the real one.
    { ...plainProperties('process', process), keys: () => ['env'], isAmbient: false },
    ...members,
    processState(),
    { ...settingsOf('process', process, ['exitCode']), isAmbient: false },
    ...(['stdin', 'stdout', 'stderr'] as const).map((name) =>
      propertiesOf(`process.${name}`, process[name], (key) => OF_STREAMS.has(key)),
    ),
    ...[...EVENTS, ...SIGNALS].map(listenersOf),
    ...builtinTables(),
  ]
}

/** The working directory and the arguments, which change without any property changing. */
function processState(): Table<'cwd' | 'argv', string> {
  const { argv } = process
  const [cwd, chdir] = [process.cwd.bind(process), process.chdir.bind(process)]
  const folder = (): string => {
    try {
      return cwd()
    } catch {
      return 'a deleted folder'
    }
  }
  return {
    nameOf: (key) => `process.${key}`,
    isAmbient: true,
    keys: () => ['cwd', 'argv'],
    get: (key) => (key === 'cwd' ? folder() : argv.join('\0')),
    set: (key, value = '') =>
      key === 'cwd' ? chdir(value) : argv.splice(0, Infinity, ...value.split('\0')),
  }
}

function listenersOf(event: string): Table {
  const emitter = process as NodeJS.EventEmitter
  const [on, off] = [emitter.on.bind(emitter), emitter.off.bind(emitter)]
  return membersOf(
    `a listener for ${event}`,
    () => emitter.rawListeners(event) as (() => void)[],
    (listener) => on(event, listener),
    (listener) => off(event, listener),
  ) as Table
}
