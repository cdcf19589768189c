import { isRecord } from '../../support/options.js'
import { patch } from './patch.js'

type Fixture = (context: object, second: unknown) => unknown

/** Called as a fixture's set-up begins. The result is called once or more, when the set-up is over. */
type Begin = () => () => void

const isForWorker = (options: unknown): boolean => isRecord(options) && options.scope === 'worker'

function watched(fixture: unknown, begin: Begin): unknown {
  if (typeof fixture !== 'function') return fixture
  const wrapped: Fixture = async (context, second) => {
    const end = begin()
    const use = (value: unknown): unknown => (end(), (second as (value: unknown) => unknown)(value))
    try {
      return await (fixture as Fixture)(context, typeof second === 'function' ? use : second)
    } finally {
      end()
    }
  }
  // Vitest reads a fixture's source to find the fixtures that it depends on.
  return Object.assign(wrapped, { toString: () => fixture.toString() })
}

/** `extend` takes an object of fixtures, or a name, options and a function. */
function watchedArguments([first, options, ...rest]: unknown[], begin: Begin): unknown[] {
  if (!isRecord(first))
    return [first, options, ...rest.map((fn) => (isForWorker(options) ? watched(fn, begin) : fn))]
  const entries = Object.entries(first).map(([name, given]) =>
    Array.isArray(given) && isForWorker(given[1])
      ? [name, given.with(0, watched(given[0], begin))]
      : [name, given],
  )
  return [Object.fromEntries(entries)]
}

/** Reports the set-up of each fixture that has `scope: 'worker'`. `api` is an extended `test`. */
export function watchWorkerFixtures(begin: Begin, api?: object): void {
  const extend = (proceed: (...args: unknown[]) => unknown, ...args: unknown[]): object => {
    const extended = proceed(...watchedArguments(args, begin).slice(0, args.length)) as object
    watchWorkerFixtures(begin, extended)
    return extended
  }
  patch('test.extend', extend, api)
}
