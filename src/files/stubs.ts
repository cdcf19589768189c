import { vi } from 'vitest'
import type { RunningContext } from '../state/running-context.js'
import { currentScope } from '../state/scope.js'
import { processGlobal } from '../support/globals.js'
import { Patches } from '../support/patches.js'
import { stackPaths } from '../worker/call-site.js'
import { currentFile, isInSetup, worker } from '../worker/worker.js'

type Variables = Record<string, string | undefined>

function setVariable(name: string, value: string | undefined): void {
  if (value === undefined) delete process.env[name]
  else process.env[name] = value
}

/** The names whose values differ between a copy and `process.env` now. */
function changedSince(copy: Variables): string[] {
  const now = { ...process.env }
  return Object.keys({ ...copy, ...now }).filter((name) => copy[name] !== now[name])
}

/**
 * What the running file has done to globals and variables. What setup files stub is the same for
 * every file, so it is neither counted nor undone.
 */
class OwnStubs {
  readonly #globals = new Map<PropertyKey, PropertyDescriptor | undefined>()
  readonly #variables = new Map<string, string | undefined>()
  /** `process.env` before the file's first hook. What its imports set is part of this. */
  #baseline: Variables | undefined

  constructor() {
    const patches = new Patches()
    patches.around(vi, 'stubGlobal', (proceed, name: PropertyKey, value: unknown) => {
      if (!this.#globals.has(name) && isOwnCall()) {
        this.#globals.set(name, Object.getOwnPropertyDescriptor(globalThis, name))
      }
      return proceed(name, value)
    })
    patches.around(vi, 'stubEnv', (proceed, name: string, value: unknown) => {
      const isOwn = isOwnCall()
      if (isOwn && !this.#variables.has(name)) this.#variables.set(name, process.env[name])
      const result = proceed(name, value)
      if (!isOwn && this.#baseline) this.#baseline[name] = process.env[name]
      return result
    })
    patches.around(vi, 'unstubAllGlobals', (proceed) => (this.#globals.clear(), proceed()))
    patches.around(vi, 'unstubAllEnvs', (proceed) => {
      this.#variables.clear()
      return this.keeping(proceed)
    })
  }

  /** The names that the file has stubbed or changed. */
  names(): string[] {
    const changed = this.#baseline ? changedSince(this.#baseline) : []
    return [...new Set([...this.#globals.keys(), ...this.#variables.keys(), ...changed])].map(
      String,
    )
  }

  beginTests(): void {
    this.#baseline ??= { ...process.env }
  }

  /** What a context sets while it starts is the context's, and must last as long as it does. */
  async keepingChangesOf<T>(work: () => Promise<T>): Promise<T> {
    const before = { ...process.env }
    try {
      return await work()
    } finally {
      this.#accept(before)
    }
  }

  /** The same for a change that is made at once. */
  keeping(work: () => unknown): unknown {
    const before = { ...process.env }
    const result = work()
    this.#accept(before)
    return result
  }

  undo(): void {
    vi.useRealTimers()
    const baseline = this.#baseline
    if (baseline) for (const name of changedSince(baseline)) setVariable(name, baseline[name])
    for (const [name, value] of this.#variables) setVariable(name, value)
    for (const [name, descriptor] of this.#globals) {
      if (descriptor) Object.defineProperty(globalThis, name, descriptor)
      else Reflect.deleteProperty(globalThis, name)
    }
    this.#variables.clear()
    this.#globals.clear()
    this.#baseline = undefined
  }

  #accept(before: Variables): void {
    if (!this.#baseline) return
    for (const name of changedSince(before)) this.#baseline[name] = process.env[name]
  }
}

/** The cached context on whose behalf the caller is building something that tests will share. */
export function startingContext(): RunningContext | undefined {
  const scope = currentScope()
  const context = scope?.pinned && scope.context?.kind === 'cached' ? scope.context : undefined
  const isShared = context?.state === 'starting' || (scope?.build && !scope.build.bean.layer)
  return isShared ? context : undefined
}

function isOwnCall(): boolean {
  const file = currentFile()
  if (!file || isInSetup(file) || startingContext()) return false
  const { setupFiles } = worker().config
  return !stackPaths().some(({ path }) => setupFiles.includes(path))
}

export const ownStubs = processGlobal('stubs', () => new OwnStubs())
