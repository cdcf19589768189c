import {
  collectingSuite,
  currentFile,
  isInSetup,
  isInWorker,
  runsBenchmarks,
  usesVmContexts,
} from '../internals/worker/state.js'
import { ContextError, DatabaseSetupError, lines } from '../support/errors.js'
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
   * A test file can ask for that at its top, for itself alone.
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
 * copy's URL. A run that changes the original is stopped. Call it in a setup file, before any client is made.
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
  const isSetup = file ? isInSetup(file) : isInWorker() && runsBenchmarks()
  const isForFile = !isSetup && options.rewind === 'file' && file && collectingSuite() === file
  if (!isSetup && !isForFile) throw outsideSetupError()
  const original = addressOf(url)
  if (file && isSetup) await databases.beginFile(file)
  const database = isSetup ? await databases.take(original) : databases.find(original)
  if (!database && isForFile) throw outsideSetupError()
  if (!database && usesVmContexts()) {
    throw new DatabaseSetupError(
      "isolateDatabase got the copy of an earlier file, which nothing would rewind, since a `vm` pool hands `process.env` on from file to file. Use the pool 'forks' or 'threads'.",
    )
  }
  if (!database) return original.url
  if (isForFile) database.wholeFile = databases.timeline.file
  // A second call, for another role, need not repeat the option.
  else if (options.rewind || askedFor.get(database) !== file)
    database.rewindsAfter = options.rewind ?? 'test'
  askedFor.set(database, file)
  const { name, loginFor } = database.copy
  return (loginFor?.(original) ?? original).urlOf(name)
}

function addressOf(url: unknown): Address {
  if (typeof url === 'object' && url !== null) {
    throw new DatabaseSetupError(
      'isolateDatabase got an object in place of a URL. Make a string of its fields, and give the copy\'s name back to your application: see "Separate variables" in docs/servers.md.',
    )
  }
  if (typeof url !== 'string' || url === '') {
    throw new DatabaseSetupError(
      `isolateDatabase got ${url === '' ? 'an empty string' : describe(url)} in place of a URL. ` +
        'If that comes from a variable such as DATABASE_URL, set it in the shell, in `test.env` or in a `globalSetup`.',
    )
  }
  const given = new Address(url)
  return kindOf(given).complete?.(given) ?? given
}

function outsideSetupError(): Error {
  return new ContextError(
    lines(
      'isolateDatabase was called outside a setup file, where a client may have connected to the original already.',
      "Call it in a file that is listed in Vitest's `setupFiles`, and await it there.",
      "After that, a test file may call it again at its top, with the option `rewind: 'file'`.",
    ),
  )
}
