import { types } from 'node:util'
import { occupantOf } from '../core/state/containers.js'
import { contextBehind } from '../core/state/running-context.js'
import { builtin } from '../support/globals.js'
import { getOrCreate } from '../support/collections.js'
import { ownValue, sourceOf } from '../support/values.js'
import { projectCodeWith } from './project-code.js'

// The objects whose insides are never compared.

/**
 * A resource is a socket, a thread, a file or WebAssembly memory. A package's object that reaches one, such as
 * a pool, is a resource too. Anything `opaque` counts by its identity, and does not make its holder a resource.
 */
export type NoState = 'resource' | 'opaque' | 'timer'

// Not imported, since Node fixes a module's named exports at its first import, which is for a test file to make.
const { Duplex, PassThrough, Readable, Stream, Transform, Writable } = builtin('node:stream')
const [{ Agent }, { Server }] = [builtin('node:http'), builtin('node:net')]

const BY_NAME = new Map<unknown, NoState>([
  ['Timeout', 'timer'],
  ['Immediate', 'timer'],
  ['AsyncLocalStorage', 'opaque'],
  ['AsyncResource', 'opaque'],
  ['Console', 'opaque'],
  ['Promise', 'opaque'],
  ['WeakRef', 'opaque'],
  ['MessagePort', 'resource'],
])
/** These streams hold only data. */
const IN_MEMORY = new Set<unknown>(
  [Duplex, PassThrough, Readable, Transform, Writable].map(({ prototype }) => prototype),
)
/** The journal puts these back. */
const OF_WORKER = new Set<unknown>([globalThis, process, process.env, console])

const byPrototype = new WeakMap<object, NoState | null>()

export function whyNoState(object: object): NoState | undefined {
  if (types.isProxy(object) || types.isModuleNamespaceObject(object)) return 'opaque'
  if (OF_WORKER.has(object) || contextBehind(object)) return 'opaque'
  // A context undoes the changes to its own container.
  if (occupantOf(object)) return 'resource'
  const prototype = Reflect.getPrototypeOf(object)
  return (!IN_MEMORY.has(prototype) && kindOfClass(prototype)) || undefined
}

function kindOfClass(prototype: object | null): NoState | null {
  if (!prototype) return null
  return getOrCreate(byPrototype, prototype, () => {
    if (types.isProxy(prototype)) return 'opaque'
    if (prototype === Stream.prototype || prototype === Server.prototype) return 'resource'
    if (prototype === Agent.prototype) return 'opaque'
    const type = ownValue(prototype, 'constructor')
    const inherited = kindOfClass(Reflect.getPrototypeOf(prototype))
    if (typeof type !== 'function' || types.isProxy(type)) return inherited
    const name = String(ownValue(type, 'name'))
    if (isOfPage(name, prototype)) return 'opaque'
    const isNative = sourceOf(type).endsWith('{ [native code] }')
    // A native class that the language does not have is one of Node's handles, an addon's or WebAssembly's.
    const isHandle =
      isNative && !(name in globalThis || name in Intl || /Function$|Array$/.test(name))
    return (
      (!projectCodeWith(sourceOf(type)) && BY_NAME.get(name)) || (isHandle ? 'resource' : inherited)
    )
  })
}

/** Every node of a DOM leads to its window. */
const isOfPage = (name: string, prototype: object): boolean =>
  name === 'Node' && Object.hasOwn(prototype, 'appendChild') && 'document' in globalThis

/** Whether it is a generator or one of the language's other iterators, whose position nothing can read. */
export function isIterator(object: object): boolean {
  const prototype = Reflect.getPrototypeOf(object)
  const tag = prototype && !types.isProxy(prototype) && ownValue(prototype, Symbol.toStringTag)
  return types.isGeneratorObject(object) || (typeof tag === 'string' && tag.includes('Iterator'))
}

/** A logger's destination has only a number for its file. */
export const isResource = (object: object): boolean =>
  whyNoState(object) === 'resource' ||
  (!types.isProxy(object) && typeof ownValue(object, 'fd') === 'number')
