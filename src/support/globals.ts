/**
 * All that is shared across a process, and why. Two installed copies of the package, or one that
 * Vitest has evaluated twice, must agree on these. Any other state belongs to an object.
 */
type GlobalName =
  /** The async scope and the process-wide context, so that there is one holder. */
  | 'scope'
  /** The live layers, since background work follows them, whichever copy opened them. */
  | 'layers'
  /** Which bean each layer sees, since one copy may override what another has built. */
  | 'beans'
  /** The beans that have hooks, so that each hook is called once. */
  | 'hooks'
  /** Which context provided an object, for the matchers and the stale guard. */
  | 'origins'
  /** What a definition, a context or a live reference stands for, since users pass them around. */
  | 'handles'
  /** The numbers that stand for objects in a key, so that equal definitions get equal keys. */
  | 'identities'
  /** Each copy's `ApplicationContext` and `Environment`, since a bean may inject any of them. */
  | 'ids'
  /** The context that a container serves, since it serves one at a time, and what it keeps between two. */
  | 'containers'
  /** Objects that were adopted by one copy for a module that another made. */
  | 'external-beans'
  /** The methods that are intercepted, so that each is wrapped once and unwrapped once. */
  | 'patched-methods'
  /** The call into a container that is on the stack, and the builds that it has open. */
  | 'calls'
  /** The driver of each container and of each binding, so that none is intercepted twice. */
  | 'drivers'
  /** What the patches of Inversify's classes know, since the first copy's patches serve all copies. */
  | 'v6-containers'
  | 'v7-containers'
  /** The builds that are watched, so that the last to end takes the patches off. */
  | 'binds'
  /** The real timers, which a copy that loads under fake ones could not get. */
  | 'timers'
  /** Whether the test runner's own time limits are off, which the copy that it has loaded tells the others. */
  | 'time-limits'
  /** A Vitest worker's life cycle and its parts, since the plugin and the tests may each load a copy. */
  | 'worker'
  /** The displaced beans that are paused, so that each gets each hook once. */
  | 'pauses'
  /** How a definition's mocks are made, which the copy that Vitest has loaded tells the others. */
  | 'mocker'
  /** Who hears of each new definition, whichever copy makes it. */
  | 'definitions'
  /** The demand for following requests, so that Node's classes are patched once. */
  | 'requests'
  /** The plugin's part in each Vitest, which several configs may each load for themselves. */
  | 'plugin'

/** Goes up when a shared value changes its shape, since older copies could not work with it. */
const VERSION = 5

const keyFor = (version: number, name: string): symbol =>
  Symbol.for(`context-harness.v${version}.${name}`)

/** Returns the one value of this name in the process, whichever copy of the package made it. */
export function processGlobal<T>(name: GlobalName, create: () => T): T {
  const globals = globalThis as unknown as Record<symbol, T>
  const key = keyFor(VERSION, name)
  if (!(key in globals)) Object.defineProperty(globals, key, { value: create() })
  return globals[key] as T
}

/** Whether the process has loaded a copy of the package that shares nothing with this one. */
export function hasOlderCopy(): boolean {
  return Array.from({ length: VERSION }, (_, older) => keyFor(older, 'timers')).some(
    (key) => key in globalThis,
  )
}

/** Asked for at run time, so that a browser bundle has no import of Node's to resolve. */
export const nodeProcess = globalThis.process as Partial<NodeJS.Process> | undefined

/** One of Node's modules. The function is taken now, since a test may remove it from `process`. */
export const builtin = nodeProcess?.getBuiltinModule as NodeJS.Process['getBuiltinModule']
