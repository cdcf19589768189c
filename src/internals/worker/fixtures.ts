import type { RunnerTestSuite, TestContext } from 'vitest'
import { isRecord } from '../../support/options.js'
import { hasOwnHooks } from './hooks.js'
import { patch } from './patch.js'

type Fixture = (context: object, second: unknown) => unknown

/** Called as a fixture's set-up begins. The result is called when the set-up is over. */
export type BeginFixture = (name: string, scope: 'file' | 'worker') => Promise<() => Promise<void>>

function watched(name: string, fixture: unknown, options: unknown, begin: BeginFixture): unknown {
  const scope = isRecord(options) ? options.scope : undefined
  if (typeof fixture !== 'function' || (scope !== 'file' && scope !== 'worker')) return fixture
  const wrapped: Fixture = async (context, second) => {
    const finish = await begin(name, scope)
    let ending: Promise<void> | undefined
    const end = (): Promise<void> => (ending ??= finish())
    const use = (value: unknown): unknown =>
      end().then(() => (second as (value: unknown) => unknown)(value))
    try {
      return await (fixture as Fixture)(context, typeof second === 'function' ? use : second)
    } finally {
      await end()
    }
  }
  // Vitest reads a fixture's source to find the fixtures that it depends on.
  return Object.assign(wrapped, { toString: () => fixture.toString() })
}

/** `extend` takes an object of fixtures, or a name, options and a function. */
function watchedArguments([first, options, ...rest]: unknown[], begin: BeginFixture): unknown[] {
  if (!isRecord(first))
    return [first, options, ...rest.map((fn) => watched(String(first), fn, options, begin))]
  const entries = Object.entries(first).map(([name, given]) =>
    Array.isArray(given) && isRecord(given[1]) && given[1].scope
      ? [name, given.with(0, watched(name, given[0], given[1], begin))]
      : [name, given],
  )
  return [Object.fromEntries(entries)]
}

/** Reports the set-up of each fixture that outlives a test. `api` is an extended `test`. */
export function watchFixtures(begin: BeginFixture, api?: object): void {
  const extend = (proceed: (...args: unknown[]) => unknown, ...args: unknown[]): object => {
    const extended = proceed(...watchedArguments(args, begin).slice(0, args.length)) as object
    watchFixtures(begin, extended)
    return extended
  }
  patch('test.extend', extend, api)
}

const withFixtures = new WeakSet<TestContext>()

/**
 * Vitest tears down the fixtures of an `aroundEach` hook, automatic ones too, only after all such hooks.
 * Call this before a test. The result says, after it, whether it may have such fixtures.
 */
export function watchAroundFixtures(context: TestContext): () => boolean {
  const isWrapped = (suite: RunnerTestSuite): boolean =>
    hasOwnHooks(suite, 'aroundEach') ||
    (suite !== suite.file && isWrapped(suite.suite ?? suite.file))
  if (!isWrapped(context.task.suite ?? context.task.file)) return () => false
  // Each fixture becomes a property, which is still there for a retry.
  const { length } = Object.keys(context)
  return () =>
    (Object.keys(context).length > length ? withFixtures.add(context) : withFixtures).has(context)
}
