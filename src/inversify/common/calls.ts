import type { Container } from 'inversify'
import { processGlobal } from '../../support/globals.js'

// Inversify builds a singleton between a read and a write of its cache, and says nothing if that
// throws. So every call into a container is wrapped, and ends the builds that were left open in it.

/** A singleton that Inversify has begun to build. */
export interface OpenBuild {
  /** Returns what the requester is to get: the bean, or a promise of it. */
  finish(built: unknown): unknown
  abandon(error: unknown): void
}

/** Why Inversify is reading the caches of bindings. */
export type Purpose = 'look-up' | 'copy' | 'unbind' | 'async unbind'

export interface Call {
  readonly purpose: Purpose
  readonly container: Container
}

const calls = processGlobal('calls', () => ({
  current: undefined as Call | undefined,
  open: [] as { readonly owner: object; readonly build: OpenBuild }[],
}))

/** The innermost call on the stack. There is none when a look-up goes on after an `await`. */
export function currentCall(): Call | undefined {
  return calls.current
}

export function during<T>(call: Call, work: () => T): T {
  const outer = calls.current
  const depth = calls.open.length
  calls.current = call
  try {
    return work()
  } catch (error) {
    abandonFrom(depth, error)
    throw error
  } finally {
    calls.current = outer
    // Middleware may have swallowed the error.
    if (calls.open.length > depth) abandonFrom(depth)
  }
}

/** How many builds are open, one within the other. */
export function openBuilds(): number {
  return calls.open.length
}

export function openBuild(owner: object, build: OpenBuild): void {
  const entry = { owner, build }
  const depth = calls.open.push(entry) - 1
  if (calls.current) return
  // No call of ours will see this one throw. It has, if it is still open once the stack has unwound.
  void Promise.resolve().then(() => calls.open[depth] === entry && abandonFrom(depth))
}

/** Takes the innermost build that this owner opened. */
export function takeBuild(owner: object): OpenBuild | undefined {
  const depth = calls.open.findLastIndex((entry) => entry.owner === owner)
  if (depth < 0) return undefined
  abandonFrom(depth + 1)
  return calls.open.pop()?.build
}

function abandonFrom(depth: number, error?: unknown): void {
  while (calls.open.length > depth) calls.open.pop()?.build.abandon(error)
}
