import { vi } from 'vitest'
import type { RunningContext } from '../state/running-context.js'
import { currentScope } from '../state/scope.js'
import { processGlobal } from '../support/globals.js'
import { Patches } from '../support/patches.js'
import { isCalledFromSetup, sharedModuleCalling } from '../worker/call-site.js'
import { collectingSuite, currentFile, isInSetup } from '../worker/worker.js'

type Variables = Record<string, string | undefined>

function setVariable(name: string, value: string | undefined): void {
  // It may be frozen, and then nothing has changed since.
  if (value === undefined) Reflect.deleteProperty(process.env, name)
  else Reflect.set(process.env, name, value)
}

/** The names whose values differ between a copy and `process.env` now. */
function changedSince(copy: Variables): string[] {
  const now = { ...process.env }
  return Object.keys({ ...copy, ...now }).filter((name) => copy[name] !== now[name])
}

/**
 * What the running file has done to globals and variables. What setup files and shared modules stub
 * is not the file's, so it is neither counted nor undone.
 */
class OwnStubs {
  readonly #globals = new Map<PropertyKey, PropertyDescriptor | undefined>()
  readonly #variables = new Map<string, string | undefined>()
  /** `process.env` before the file's first hook. What its imports set is part of this. */
  #baseline: Variables | undefined
  #forOthers = 0

  constructor() {
    const patches = new Patches()
    patches.around(vi, 'stubGlobal', (proceed, name: PropertyKey, value: unknown) => {
      if (!this.#globals.has(name) && this.#isOwnCall()) {
        this.#globals.set(name, Object.getOwnPropertyDescriptor(globalThis, name))
      }
      return proceed(name, value)
    })
    patches.around(vi, 'stubEnv', (proceed, name: string, value: unknown) => {
      const isOwn = this.#isOwnCall()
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

  /** The variables that are set until the returned call are a context's, and must outlast the file. */
  beginKeeping(): () => void {
    const before = this.#baseline && { ...process.env }
    return () => before && this.#accept(before)
  }

  /** The same for a change that is made at once. */
  keeping(work: () => unknown): unknown {
    const end = this.beginKeeping()
    const result = work()
    end()
    return result
  }

  /** The same, and no stub that is made until then is the file's either. */
  beginForOthers(): () => void {
    const end = this.beginKeeping()
    this.#forOthers++
    return () => {
      this.#forOthers--
      end()
    }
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
    this.forget()
  }

  /** Leaves it all as it is. */
  forget(): void {
    this.#variables.clear()
    this.#globals.clear()
    this.#baseline = undefined
  }

  #isOwnCall(): boolean {
    const file = currentFile()
    if (!file || this.#forOthers > 0 || isInSetup(file) || startingContext()) return false
    return !isCalledFromSetup() && !(collectingSuite() && sharedModuleCalling())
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

export const ownStubs = processGlobal('stubs', () => new OwnStubs())
