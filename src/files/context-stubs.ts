import { vi, type Mock } from 'vitest'
import { hookEveryContext } from '../beans/hooks.js'
import { contextOf } from '../context/application-context.js'
import type { RunningContext } from '../state/running-context.js'
import { store } from '../state/store.js'
import { processGlobal } from '../support/globals.js'
import { Patches } from '../support/patches.js'
import { isObject } from '../support/values.js'
import {
  mockFunctionsIn,
  nextCallNumber,
  replayStart,
  restoreAnswers,
  stateOf,
  type MockState,
} from './mock-state.js'
import { ownStubs, startingContext } from './stubs.js'

/** A property that a context has replaced as it started: with a spy, a global's stub or a variable's. */
interface Replaced {
  readonly target: object
  readonly key: PropertyKey
  readonly before: PropertyDescriptor | undefined
  readonly after: PropertyDescriptor | undefined
}

interface Holdings {
  readonly replaced: Replaced[]
  readonly mocks: Map<Mock, MockState>
  isInForce: boolean
}

/**
 * The spies, stubs and mock functions of cached contexts. On a worker of its own, each file would
 * start the context and so have them anew. Vitest ends them with the file that made them.
 */
class ContextStubs {
  readonly #byContext = new Map<RunningContext, Holdings>()
  /** What closed contexts had, since a module's constant may serve the next one. */
  readonly #ofClosed: Holdings[] = []
  /** The contexts that the running file has used. */
  readonly #entered = new Set<RunningContext>()

  constructor() {
    const patches = new Patches()
    const recording = (name: string, placeOf: (...args: never[]) => [object, PropertyKey]): void =>
      patches.around(vi, name, (proceed, ...args) =>
        this.#record(...placeOf(...args), () => proceed(...args)),
      )
    recording('spyOn', (target: object, key: PropertyKey) => [target, key])
    recording('stubGlobal', (name: PropertyKey) => [globalThis, name])
    recording('stubEnv', (name: string) => [process.env, name])
    for (const name of ['restoreAllMocks', 'resetAllMocks', 'unstubAllGlobals', 'unstubAllEnvs']) {
      patches.around(vi, name, (proceed) => {
        const result = proceed()
        for (const holdings of this.#byContext.values())
          if (holdings.isInForce) mend(holdings, name)
        return result
      })
    }
    hookEveryContext('stubs', {
      onContextPause: (handle: object) => this.#setInForce(contextOf('stubs', handle), false),
      onContextResume: (handle: object) => this.#setInForce(contextOf('stubs', handle), true),
    })
  }

  /** Runs a start, and remembers how it leaves the mock functions that its context has. */
  async watching(start: () => Promise<RunningContext>): Promise<RunningContext> {
    const since = nextCallNumber()
    const known = [...this.#ofClosed, ...this.#byContext.values()].flatMap(({ mocks }) => [
      ...mocks.keys(),
    ])
    const before = new Map(known.map((mock) => [mock, mock.getMockImplementation()]))
    const context = await start()
    const spies = (this.#byContext.get(context)?.replaced ?? []).map(
      ({ after }): unknown => after?.value ?? Reflect.get(after ?? {}, 'get'),
    )
    const constants = context.driver.allBindings().filter(({ lifetime }) => lifetime === 'constant')
    const beans = [
      ...constants.map(({ source }) => source),
      ...[...store.beansOf(context)].map(({ value }) => value),
    ]
    for (const mock of mockFunctionsIn([...spies, ...beans]))
      this.#holdingsOf(context).mocks.set(mock, stateOf(mock, since, before))
    this.#entered.add(context)
    return context
  }

  /** A file has got a context, and is to see the calls that its start has made. */
  enter(context: RunningContext): void {
    for (const each of context.lineage) {
      if (this.#entered.has(each)) continue
      this.#entered.add(each)
      for (const [mock, state] of this.#byContext.get(each)?.mocks ?? []) replayStart(mock, state)
    }
  }

  /** Takes a file's calls off every mock function, and its answers off those of contexts. */
  endFile(): void {
    if (this.#entered.size === 0) return
    this.#entered.clear()
    vi.clearAllMocks()
    for (const holdings of [...this.#ofClosed.splice(0), ...this.#byContext.values()]) {
      for (const [mock, state] of holdings.mocks) restoreAnswers(mock, state)
      if (holdings.isInForce) put(holdings.replaced, 'after')
    }
  }

  #record(target: object, key: PropertyKey, replace: () => unknown): unknown {
    const context = startingContext()
    if (!context || !isObject(target)) return replace()
    const before = Object.getOwnPropertyDescriptor(target, key)
    const result = replace()
    this.#holdingsOf(context).replaced.push({
      target,
      key,
      before,
      after: Object.getOwnPropertyDescriptor(target, key),
    })
    return result
  }

  #holdingsOf(context: RunningContext): Holdings {
    const known = this.#byContext.get(context)
    if (known) return known
    const holdings: Holdings = { replaced: [], mocks: new Map(), isInForce: true }
    this.#byContext.set(context, holdings)
    context.onEnd(() => {
      this.#setInForce(context, false)
      this.#byContext.delete(context)
      if (holdings.mocks.size > 0) this.#ofClosed.push(holdings)
    })
    return holdings
  }

  #setInForce(context: RunningContext, isInForce: boolean): void {
    const holdings = this.#byContext.get(context)
    if (!holdings || holdings.isInForce === isInForce) return
    holdings.isInForce = isInForce
    put(
      isInForce ? holdings.replaced : holdings.replaced.toReversed(),
      isInForce ? 'after' : 'before',
    )
  }
}

/** Puts back what one of Vitest's sweeping calls has just taken from a context. */
function mend({ replaced, mocks }: Holdings, call: string): void {
  const sweptBy = ({ target, after }: Replaced): string[] => {
    if (target === process.env) return ['unstubAllEnvs']
    const isSpy = vi.isMockFunction(after?.value ?? Reflect.get(after ?? {}, 'get'))
    return [
      ...(target === globalThis ? ['unstubAllGlobals'] : []),
      ...(isSpy ? ['restoreAllMocks'] : []),
    ]
  }
  put(
    replaced.filter((each) => sweptBy(each).includes(call)),
    'after',
  )
  if (call !== 'resetAllMocks') return
  // A spy that is reset calls the real thing again.
  for (const { after } of replaced) {
    const spy = after?.value as Mock
    const implementation = mocks.get(spy)?.implementation
    if (implementation) spy.mockImplementation(implementation)
  }
}

function put(replaced: readonly Replaced[], state: 'before' | 'after'): void {
  if (replaced.length === 0) return
  ownStubs.keeping(() => {
    for (const { target, key, [state]: descriptor } of replaced) {
      if (descriptor) Reflect.defineProperty(target, key, descriptor)
      else Reflect.deleteProperty(target, key)
    }
  })
}

export const contextStubs = processGlobal('context-stubs', () => new ContextStubs())
