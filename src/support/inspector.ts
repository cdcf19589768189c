import type { Runtime, Session } from 'node:inspector'
import { builtin } from './globals.js'

// Only the inspector sees `#private` fields and the variables of a closure. A session in the same
// thread answers at once. Its `Debugger` domain is never enabled, since that resets V8's coverage.

/** What an object holds out of sight, by name. */
export type Hidden = Map<string, unknown>

interface Properties extends Runtime.GetPropertiesReturnType {
  readonly privateProperties?: readonly { name: string; value?: Runtime.RemoteObject }[]
}

interface Scope {
  readonly description: string
  readonly object: Readonly<Record<string, unknown>>
}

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
  try {
    return (link ??= connect()).boxId !== undefined
  } catch {
    return false
  }
}

function ask<Result>(method: string, parameters: object): Result {
  return post((link ??= connect()).session, method, parameters)
}

function callOnBox(body: string, args: readonly Runtime.RemoteObject[] = []): string | undefined {
  return ask<Runtime.CallFunctionOnReturnType>('Runtime.callFunctionOn', {
    objectId: link?.boxId,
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

/** The `#private` fields of each object, or the variables of each function, whose names it wants. */
export function readHidden(
  wanted: readonly { readonly object: object; readonly names: ReadonlySet<string> }[],
): Hidden[] {
  if (wanted.length === 0) return []
  const remotes: Runtime.RemoteObject[] = []
  const takers: ((value: unknown) => void)[] = []
  const take = (remote: Runtime.RemoteObject, taker: (value: unknown) => void): void => {
    if (!remote.objectId) return taker(remote.unserializableValue ?? remote.value)
    remotes.push(remote)
    takers.push(taker)
  }
  try {
    box.items = wanted.map(({ object }) => object)
    const mirrors = propertiesAt(callOnBox('return this.items')).result
    const all = wanted.map(({ names }, index) => {
      const hidden: Hidden = new Map()
      const { privateProperties = [], internalProperties = [] } = propertiesAt(
        mirrors[index]?.value?.objectId,
      )
      for (const { name, value } of privateProperties) {
        if (!value || !names.has(name)) continue
        // A class and its base may each have a field of this name.
        const key = hidden.has(name) ? `${name} ${hidden.size}` : name
        hidden.set(key, undefined)
        take(value, (field) => hidden.set(key, field))
      }
      const scopes = internalProperties.find(({ name }) => name === '[[Scopes]]')?.value
      if (scopes) take(scopes, (list) => addVariables(hidden, list as ArrayLike<Scope>, names))
      return hidden
    })
    fetchAll(remotes).forEach((value, index) => takers[index]?.(value))
    return all
  } finally {
    box.items = []
    ask('Runtime.releaseObjectGroup', { objectGroup: GROUP })
  }
}

function addVariables(hidden: Hidden, list: ArrayLike<Scope>, names: ReadonlySet<string>): void {
  const scopes = Array.from(list).filter(({ description }) => !/^(Global|With)/.test(description))
  for (const name of names) {
    const scope = scopes.find(({ object }) => Object.hasOwn(object, name))
    if (scope) hidden.set(name, scope.object[name])
  }
}
