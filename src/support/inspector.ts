import type { Runtime, Session } from 'node:inspector'
import { builtin } from './globals.js'
import { orNothing } from './values.js'

// Only the inspector sees `#private` fields and the variables of a closure. A session in the same
// thread answers at once. Its `Debugger` domain is never enabled, since that resets V8's coverage.

/** What an object holds out of sight. */
export interface Hidden {
  /** Its `#private` fields, or the variables of its closure. */
  readonly named: Map<string, unknown>
  /** Those of the variables whose scope is so large that it must be a whole library's, as in lodash. */
  readonly ofLibrary: string[]
  /** Each key of a `WeakMap` with its value, or each member of a `WeakSet`. */
  readonly entries: unknown[][]
  /** The language's own slots of a proxy, a promise or a bound function, such as `[[Target]]`. */
  readonly slots: Map<string, unknown>
}

export interface Wanted {
  readonly object: object
  /** The variables to read, if it is a function. */
  readonly names: ReadonlySet<string>
  /** Whose function it is, so that the scope of its file can be left out. With `all`, none is. */
  readonly scopes: 'project' | 'package' | 'all'
}

interface Properties extends Runtime.GetPropertiesReturnType {
  readonly privateProperties?: readonly { name: string; value?: Runtime.RemoteObject }[]
}

interface Scope {
  readonly description: string
  readonly object: Readonly<Record<string, unknown>>
}

const SLOT = /^\[\[(Target\w*|Handler|Promise\w+|Bound\w+)\]\]$/
const MAX_OWN_SCOPE = 40
const GROUP = 'context-harness'
const KEY = 'context-harness.inspected'
/** One call takes only so many arguments. */
const BATCH = 2000

/** Objects pass through this, on their way to the inspector and back. */
const box: { items: readonly unknown[] } = { items: [] }
let link: { readonly session: Session; readonly boxId: string | undefined } | undefined

function post<Result>(session: Session, method: string, parameters: object): Result {
  let outcome: { error: Error | null; result: unknown } | undefined
  session.post(method, parameters, (error, result) => (outcome = { error, result }))
  if (!outcome || outcome.error) throw outcome?.error ?? new Error(`${method} gave no answer`)
  return outcome.result as Result
}

function connect(): NonNullable<typeof link> {
  const session = new (builtin('node:inspector').Session)()
  session.connect()
  Reflect.set(globalThis, KEY, box)
  try {
    const expression = `globalThis[${JSON.stringify(KEY)}]`
    const { result } = post<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', { expression })
    return { session, boxId: result.objectId }
  } finally {
    Reflect.deleteProperty(globalThis, KEY)
  }
}

/** Whether this process has an inspector that reaches the realm which the tests run in. */
export function canInspect(): boolean {
  return (link ??= orNothing(connect))?.boxId !== undefined
}

function ask<Result>(method: string, parameters: object): Result {
  return post((link ??= connect()).session, method, parameters)
}

function callOnBox(body: string, args: readonly Runtime.RemoteObject[] = []): string | undefined {
  return ask<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', {
    objectId: (link ??= connect()).boxId,
    objectGroup: GROUP,
    functionDeclaration: `function (...items) { ${body} }`,
    arguments: args.map(({ objectId }) => ({ objectId })),
  }).result.objectId
}

const propertiesAt = (objectId: string | undefined): Properties =>
  ask('Runtime.getProperties', { objectId, ownProperties: true })

/** The objects that these stand for. */
function fetchAll(remotes: readonly Runtime.RemoteObject[]): unknown[] {
  const values: unknown[] = []
  for (let start = 0; start < remotes.length; start += BATCH) {
    callOnBox('this.items = items', remotes.slice(start, start + BATCH))
    values.push(...box.items)
  }
  return values
}

const VARIABLE = /(?<![\p{ID_Continue}$#]|[^.]\.)(?!__vi)[\p{ID_Start}_$][\p{ID_Continue}$]*/gu

/** The names that a function's source may take from its closure, less its imports. */
export const variablesIn = (source: string): Set<string> => new Set(source.match(VARIABLE))

/** Asks for the hidden parts of some objects. `onScopes` gets those of each function, the innermost first. */
function inspect(
  objects: readonly object[],
  onScopes: (index: number, scopes: Scope[]) => void,
): Hidden[] {
  if (objects.length === 0) return []
  const remotes: Runtime.RemoteObject[] = []
  const takers: ((value: unknown) => void)[] = []
  const take = (remote: Runtime.RemoteObject, taker: (value: unknown) => void): void => {
    if (!remote.objectId) return taker(remote.unserializableValue ?? remote.value)
    remotes.push(remote)
    takers.push(taker)
  }
  try {
    box.items = objects
    const mirrors = propertiesAt(callOnBox('return this.items')).result
    const all = objects.map((object, index): Hidden => {
      const found: Hidden = { named: new Map(), ofLibrary: [], entries: [], slots: new Map() }
      const { named, entries, slots } = found
      const { privateProperties = [], internalProperties = [] } = propertiesAt(
        mirrors[index]?.value?.objectId,
      )
      for (const { name, value } of privateProperties) {
        // That field holds what the harness knows of a bean.
        if (!value || name === '#contextHarness') continue
        // A class and its base may each have a field of this name.
        const key = named.has(name) ? `${name} ${named.size}` : name
        named.set(key, undefined)
        take(value, (field) => named.set(key, field))
      }
      for (const { name, value } of internalProperties) {
        if (value && name === '[[Scopes]]')
          take(value, (list) => onScopes(index, Array.from(list as ArrayLike<Scope>)))
        else if (value && name === '[[Entries]]' && isWeak(object))
          take(value, (list) => entries.push(...Array.from(list as object[]).map(Object.values)))
        else if (value && SLOT.test(name)) take(value, (held) => slots.set(name, held))
      }
      return found
    })
    fetchAll(remotes).forEach((value, index) => takers[index]?.(value))
    return all
  } finally {
    box.items = []
    ask('Runtime.releaseObjectGroup', { objectGroup: GROUP })
  }
}

const isLocal = ({ description }: Scope): boolean =>
  !/^(Global|With|Script|Module)/.test(description)

export function isWeak(object: object): boolean {
  const { types } = builtin('node:util')
  return types.isWeakMap(object) || types.isWeakSet(object)
}

/** Vite runs a module's code as a block inside a function, and Node runs CommonJS as a function. */
function withoutModule(scopes: readonly Scope[], whose: 'project' | 'package'): Scope[] {
  const inner = [...scopes]
  const isWrapper = Object.keys(inner.at(-1)?.object ?? {}).some((name) => name.startsWith('__vi'))
  if (isWrapper) inner.pop()
  if (inner.at(-1)?.description === (isWrapper || whose === 'project' ? 'Block' : 'Closure'))
    inner.pop()
  return inner
}

/** Node 26 throws for a variable that is not set yet, or that V8 has optimised away. */
export const variableIn = (scope: Scope['object'], name: string): unknown =>
  orNothing(() => scope[name])

/** What each object holds out of sight. */
export function readHidden(wanted: readonly Wanted[]): Hidden[] {
  const scopes = new Map<number, Scope[]>()
  const all = inspect(
    wanted.map(({ object }) => object),
    (index, found) => scopes.set(index, found.filter(isLocal)),
  )
  for (const [index, local] of scopes) {
    const [{ names, scopes: whose }, found] = [wanted[index] as Wanted, all[index] as Hidden]
    const own = whose === 'all' ? local : withoutModule(local, whose)
    for (const { object: scope } of own) {
      const here = [...names].filter((name) => Object.hasOwn(scope, name) && !found.named.has(name))
      for (const name of here) found.named.set(name, variableIn(scope, name))
      if (here.length > 0 && Object.keys(scope).length > MAX_OWN_SCOPE)
        found.ofLibrary.push(...here)
    }
  }
  return all
}

/** The variables in each scope around these functions, up to that of their file. */
export function scopesOf(functions: readonly object[]): Scope['object'][] {
  const all: Scope['object'][] = []
  inspect(functions, (_, scopes) => {
    for (const scope of scopes)
      if (isLocal(scope) || scope.description === 'Module') all.push(scope.object)
  })
  return all
}
