import { vi, type Mock } from 'vitest'
import type { RunningContext } from '../../core/state/running-context.js'
import { store } from '../../core/state/store.js'
import { patch } from '../../internals/worker/patch.js'
import type { Stub } from '../../isolation/journal/stubs.js'
import type { Journal } from '../../isolation/journal/journal.js'
import {
  mockFunctionsIn,
  nextCallNumber,
  replayStart,
  restoreAnswers,
  stateOf,
  type MockState,
} from './mock-state.js'

type States = Map<Mock, MockState>

/** The function that a stub has put in place, as a method or as a getter. */
const functionOf = ({ value }: Stub): unknown =>
  Reflect.get(Object(value) as object, 'value') ?? Reflect.get(Object(value) as object, 'get')

/**
 * The user's mock functions that cached contexts have, as their starts left them. On a worker of its
 * own, each file would start the context, and so find them in that state.
 */
export class StartMocks {
  readonly #journal: Journal
  readonly #byContext = new Map<RunningContext, States>()
  /** Those of closed contexts, since a module's constant may serve the next context. */
  readonly #ofClosed: States[] = []
  /** The contexts that the running file has used. */
  readonly #entered = new Set<RunningContext>()

  constructor(journal: Journal) {
    this.#journal = journal
    patch('vi.resetAllMocks', (proceed) => {
      const result = proceed()
      // A spy that is reset would call the real method again.
      const spies = new Set(
        journal.stubs.where(({ owner }) => owner.kind === 'context').map(functionOf),
      )
      for (const [mock, { implementation }] of [...this.#byContext.values()].flatMap((s) => [...s]))
        if (implementation && spies.has(mock)) mock.mockImplementation(implementation)
      return result
    })
  }

  /** Runs a start, and remembers how it leaves the mock functions that its context has. */
  async duringStart(start: () => Promise<RunningContext>): Promise<RunningContext> {
    const since = nextCallNumber()
    const known = [...this.#ofClosed, ...this.#byContext.values()].flatMap((each) => [
      ...each.keys(),
    ])
    const before = new Map(known.map((mock) => [mock, mock.getMockImplementation()]))
    const context = await start()
    const constants = context.driver.allBindings().filter(({ lifetime }) => lifetime === 'constant')
    const mocks = mockFunctionsIn([
      ...this.#journal.stubs.of(this.#journal.owners.of(context)).map(functionOf),
      ...constants.map(({ source }) => source),
      ...[...store.beansOf(context)].map(({ value }) => value),
    ])
    const states = new Map(mocks.map((mock) => [mock, stateOf(mock, since, before)]))
    this.#byContext.set(context, states)
    this.#entered.add(context)
    context.onEnd(() => {
      this.#byContext.delete(context)
      if (states.size > 0) this.#ofClosed.push(states)
    })
    return context
  }

  /** Whether `endFile` gives this mock function its answers back. */
  restores(mock: object): boolean {
    return [...this.#byContext.values()].some((states) => states.has(mock as Mock))
  }

  /** A file has got a context, and is to see the calls that its start has made. */
  enter(context: RunningContext): void {
    for (const each of context.lineage) {
      if (this.#entered.has(each)) continue
      this.#entered.add(each)
      for (const [mock, state] of this.#byContext.get(each) ?? []) replayStart(mock, state)
    }
  }

  /** Clears a file's calls from every mock function, and its answers from those of contexts. */
  endFile(): void {
    if (this.#entered.size === 0) return
    this.#entered.clear()
    vi.clearAllMocks()
    for (const states of [...this.#ofClosed.splice(0), ...this.#byContext.values()])
      for (const [mock, state] of states) restoreAnswers(mock, state)
  }
}
