import type { AsyncLocalStorage } from 'node:async_hooks'
import type { ApplicationContext } from './application-context.js'
import type { Layer } from './layer.js'
import type { Level } from './level.js'
import type { Origin } from './origins.js'
import type { Recipe } from './recipe.js'
import type { Scope } from './scope.js'

type Storage = Pick<AsyncLocalStorage<Scope>, 'getStore'> & {
  run<T>(scope: Scope, work: () => T): T
}

/** Someone waiting in `whenReady` for a context that has not begun to start. */
export interface Waiter {
  resolve(context: ApplicationContext): void
  reject(error: unknown): void
}

interface State {
  readonly storage: Storage
  /** The context of work that runs in no scope. */
  processWide: Level | undefined
  /** The test or suite that made it so, and with which that ends. */
  boundBy: object | undefined
  readonly layers: Set<Layer>
  readonly waiters: Set<Waiter>
  readonly levels: WeakMap<object, Level>
  readonly recipes: WeakMap<object, Recipe>
  /** The context that each container serves now. */
  readonly containers: WeakMap<object, Level>
  readonly origins: WeakMap<object, Origin[]>
  /** For each live reference, the way to what it stands for now. */
  readonly liveReferences: WeakMap<object, () => object>
  /** The test file that is running, for messages. */
  file: string | undefined
  detectStaleBeans: boolean
}

/** Returns the one value of this name in the process, whichever copy of the package made it. */
export function singleton<T>(name: string, create: () => T): T {
  const globals = globalThis as unknown as Record<symbol, T>
  const key = Symbol.for(`context-harness.v1.${name}`)
  if (!(key in globals)) Object.defineProperty(globals, key, { value: create() })
  return globals[key] as T
}

/** Asked for at run time, so that a browser bundle has no import of Node's to resolve. */
export const nodeProcess = globalThis.process as Partial<NodeJS.Process> | undefined

/** Without AsyncLocalStorage a scope lasts until its first `await`. */
function syncStorage(): Storage {
  let current: Scope | undefined
  return {
    getStore: () => current,
    run(scope, work) {
      const outer = current
      current = scope
      try {
        return work()
      } finally {
        current = outer
      }
    },
  }
}

const asyncHooks = nodeProcess?.getBuiltinModule?.('node:async_hooks')

export const hasAsyncScopes = asyncHooks !== undefined

export const state = singleton<State>('state', () => ({
  storage: asyncHooks ? new asyncHooks.AsyncLocalStorage<Scope>() : syncStorage(),
  processWide: undefined,
  boundBy: undefined,
  layers: new Set(),
  waiters: new Set(),
  levels: new WeakMap(),
  recipes: new WeakMap(),
  containers: new WeakMap(),
  origins: new WeakMap(),
  liveReferences: new WeakMap(),
  file: undefined,
  detectStaleBeans: false,
}))
