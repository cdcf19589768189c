import { vi, type Mock } from 'vitest'
import { liveReferences } from '../../support/handles.js'
import { isObject, ownValue } from '../../support/values.js'
import { isMock } from './mock.js'

/** A mock function as a start has left it. */
export interface MockState {
  readonly name: string
  readonly implementation: ReturnType<Mock['getMockImplementation']>
  /** The implementation that this start has set, if another context had the mock function first. */
  readonly setByStart: MockState['implementation']
  /** Its lists of calls, results and so on, as far as the start has filled them. */
  readonly records: Readonly<Record<string, readonly unknown[]>>
}

/** How far into a bean's own fields its mock functions are looked for. */
const DEPTH = 2

/** Each mock function's implementation when a context first had it. A test may change that before a restart. */
const firstAnswers = new WeakMap<Mock, MockState['implementation']>()

let marker: Mock | undefined

/** Vitest numbers the calls of all mock functions in one sequence. */
export function nextCallNumber(): number {
  marker ??= vi.fn()
  marker.mockClear()()
  return marker.mock.invocationCallOrder[0] ?? 0
}

function fieldsOf(value: object): unknown[] {
  try {
    if (typeof value === 'function' || Array.isArray(value) || ArrayBuffer.isView(value)) return []
    return Object.keys(value).map((key) => ownValue(value, key))
  } catch {
    // A proxy may have been revoked, or may refuse to be listed.
    return []
  }
}

/** The user's mock functions that are among these values, or in their fields. It runs no getter. */
export function mockFunctionsIn(values: readonly unknown[]): Mock[] {
  const mocks: Mock[] = []
  const seen = new Set(values)
  for (let depth = 0, level = [...seen]; level.length > 0; depth++) {
    const next: unknown[] = []
    for (const value of level) {
      if (!isObject(value) || isMock(value) || liveReferences.has(value)) continue
      if (vi.isMockFunction(value)) mocks.push(value as Mock)
      if (depth === DEPTH) continue
      for (const field of fieldsOf(value))
        if (isObject(field) && !seen.has(field) && seen.add(field)) next.push(field)
    }
    level = next
  }
  return mocks
}

export function stateOf(mock: Mock, since: number, before: ReadonlyMap<Mock, unknown>): MockState {
  const earlier = mock.mock.invocationCallOrder.filter((order) => order < since).length
  const lists = Object.entries(mock.mock).filter(
    ([kind, list]) => kind !== 'lastCall' && Array.isArray(list),
  )
  const records = Object.fromEntries(
    lists.map(([kind, list]) => [kind, (list as unknown[]).slice(earlier)]),
  )
  const now = mock.getMockImplementation()
  if (!firstAnswers.has(mock)) firstAnswers.set(mock, now)
  const setByStart = before.has(mock) && before.get(mock) !== now ? now : undefined
  return { name: mock.getMockName(), implementation: firstAnswers.get(mock), setByStart, records }
}

export function restoreAnswers(mock: Mock, { name, implementation }: MockState): void {
  mock.mockReset().mockName(name)
  if (implementation) mock.mockImplementation(implementation)
}

/** Gives a mock function the implementation and the calls that the start gave it. */
export function replayStart(mock: Mock, { records, setByStart }: MockState): void {
  if (setByStart) mock.mockImplementation(setByStart)
  if (!records.calls?.length) return
  for (const [kind, list] of Object.entries(records))
    (Reflect.get(mock.mock, kind) as unknown[]).push(...list)
}
