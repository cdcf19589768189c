import { test } from 'vitest'
import type { RunningContext } from '../state/running-context.js'
import { processGlobal } from '../support/globals.js'
import { isRecord } from '../support/options.js'
import { link } from './link.js'
import { ownStubs } from './stubs.js'

/** What changes until the returned call is no file's doing, but a context's or a worker's fixture's. */
export function beginLasting(context?: RunningContext): () => void {
  const ends = [
    context ? ownStubs.beginKeeping() : ownStubs.beginForOthers(),
    link.slate?.beginLasting(context),
  ]
  return () => ends.splice(0).forEach((end) => end?.())
}

type Fixture = (context: object, second: unknown) => unknown

const isForWorker = (options: unknown): boolean => isRecord(options) && options.scope === 'worker'

function lasting(fixture: unknown): unknown {
  if (typeof fixture !== 'function') return fixture
  const wrapped: Fixture = async (context, second) => {
    const end = beginLasting()
    const use = (value: unknown): unknown => (end(), (second as (value: unknown) => unknown)(value))
    try {
      return await (fixture as Fixture)(context, typeof second === 'function' ? use : second)
    } finally {
      end()
    }
  }
  // Vitest reads a fixture's source to find what it needs.
  return Object.assign(wrapped, { toString: () => fixture.toString() })
}

/** `extend` takes an object of fixtures, or a name, options and a function. */
function withLastingFixtures([first, options, ...rest]: unknown[]): unknown[] {
  if (!isRecord(first))
    return [first, options, ...(isForWorker(options) ? rest.map(lasting) : rest)]
  const entries = Object.entries(first).map(([name, given]) =>
    Array.isArray(given) && isForWorker(given[1])
      ? [name, given.with(0, lasting(given[0]))]
      : [name, given],
  )
  return [Object.fromEntries(entries)]
}

/** A fixture with `scope: 'worker'` is set up once, so what it sets must stay for the files after. */
function watchWorkerFixtures(api: object): object {
  const extend = Reflect.get(api, 'extend') as (...args: unknown[]) => object
  return Object.assign(api, {
    extend(this: unknown, ...args: unknown[]): object {
      return watchWorkerFixtures(
        extend.apply(this, withLastingFixtures(args).slice(0, args.length)),
      )
    },
  })
}

processGlobal('fixtures', () => watchWorkerFixtures(test))
