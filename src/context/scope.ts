import { isThenable } from '../inversify/id.js'
import type { Bean } from './bean.js'
import { lines, NoActiveContextError } from './errors.js'
import type { Layer } from './layer.js'
import type { Level } from './level.js'
import { state } from './state.js'

/** A test or a suite. */
export interface Owner {
  /** Errors that fail it even if the application swallows them. */
  readonly faults: Error[]
}

/** What one async call tree knows. Timers and servers keep the scope that they were made in. */
export interface Scope {
  level: Level | undefined
  layer: Layer | undefined
  /** While set, the scope sees exactly its own layer, and never the running test's. */
  pinned: boolean
  /** While pinned, the bean that holds whatever is looked up. */
  readonly bean?: Bean | undefined
  /** The test or suite that this is, for the code that knows about those. */
  readonly owner?: Owner | undefined
  /** Why the context that this scope declared is missing. */
  failure?: unknown
}

export function currentScope(): Scope | undefined {
  return state.storage.getStore()
}

export function activeLevel(scope = currentScope()): Level | undefined {
  return scope?.level ?? state.processWide
}

export function requireLevel(scope = currentScope()): Level {
  const level = scope?.level ?? (scope?.failure ? undefined : state.processWide)
  if (level) return level
  throw (
    scope?.failure ??
    new NoActiveContextError(
      lines(
        'No context is active here.',
        'In a test, declare one with testContext(definition), or call rebindHolder in beforeEach.',
        'In an application, await startContext(definition) first.',
        'At the top of a module, use ContextHolder.lazy or ContextHolder.whenReady.',
      ),
    )
  )
}

/** The layer through which a scope sees a context. */
export function layerIn(scope: Scope | undefined, level: Level): Layer | undefined {
  if (scope === undefined) return level.ambient
  const own = scope.layer?.ended ? undefined : scope.layer
  if (scope.pinned) return own
  const { ambient } = scope.level ?? level
  return own === undefined || ambient?.isWithin(own) ? ambient : own
}

/** Runs `work` in a pinned scope. What it leaves behind follows the running test afterwards. */
export function runPinned<T>(where: Omit<Scope, 'pinned'>, work: () => T): T {
  const scope: Scope = { ...where, pinned: true }
  const unpin = (): void => {
    scope.pinned = false
  }
  let result: T | undefined
  try {
    return (result = state.storage.run(scope, work))
  } finally {
    if (isThenable(result)) result.then(unpin, unpin)
    else unpin()
  }
}
