import { currentFile, isInSetup, isInWorker, runsBenchmarks } from '../internals/worker/state.js'
import { ContextError, lines } from '../support/errors.js'
import { checkOptions, describe } from '../support/options.js'
import type { Database } from './database.js'
import { Address } from './drivers/address.js'
import { kindOf } from './kinds.js'
import { databases } from './worker-databases.js'

/**
 * How `isolateDatabase` rewinds a copy.
 *
 * @example
 * await isolateDatabase(process.env.DATABASE_URL, { rewind: 'file' })
 */
export interface IsolateDatabaseOptions {
  /**
   * After what the copy is rewound. The default is `'test'`. With `'file'`, a file's tests see each other's rows.
   *
   * @example
   * await isolateDatabase(process.env.DATABASE_URL, { rewind: 'file' })
   */
  readonly rewind?: 'test' | 'file'
}

/** The file for which each database was last asked for. */
const askedFor = new WeakMap<Database, object | undefined>()

/**
 * Gives this worker its own copy of a database, and rewinds the copy after each test. Resolves to the
 * copy's URL. The original is only read. Call it in a setup file, before any client is made.
 *
 * @example
 * process.env.DATABASE_URL = await isolateDatabase(process.env.DATABASE_URL)
 */
export async function isolateDatabase(
  url: string | undefined,
  options: IsolateDatabaseOptions = {},
): Promise<string> {
  checkOptions('isolateDatabase', options, {
    rewind: [(value) => value === 'test' || value === 'file', "'test' or 'file'"],
  })
  const file = isInWorker() ? currentFile() : undefined
  if (file ? !isInSetup(file) : !isInWorker() || !runsBenchmarks()) {
    throw new ContextError(
      lines(
        'isolateDatabase was called outside a setup file, where a client may have connected to the original already.',
        "Call it in a file that is listed in Vitest's `setupFiles`, and await it there.",
      ),
    )
  }
  if (typeof url !== 'string' || url === '') {
    throw new ContextError(
      `isolateDatabase got ${url === '' ? 'an empty string' : describe(url)} in place of a URL. ` +
        'If that comes from a variable such as DATABASE_URL, set it in the shell, in `test.env` or in a `globalSetup`.',
    )
  }
  const given = new Address(url)
  const { name, complete } = kindOf(given)
  const original = complete?.(given) ?? given
  if (file) await databases.beginFile(file)
  const database = await databases.take(original, (each) => `${name} ${original.host}/${each}`)
  if (!database) return url
  // A second call, for another role, need not repeat the option.
  if (options.rewind || askedFor.get(database) !== file)
    database.rewindsAfter = options.rewind ?? 'test'
  askedFor.set(database, file)
  return original.database === database.copy.name ? url : original.urlOf(database.copy.name)
}
