import { cancelRun } from '../internals/worker/state.js'
import { lines, messageOf, OriginalChangedError } from '../support/errors.js'
import type { Database } from './database.js'
import { kindOf } from './kinds.js'

/** Stops the run if the original is not what the copy was made from, and keeps a copy of what it was. */
export async function guardOriginal(database: Database, suspect: string): Promise<void> {
  const { copy, copies } = database
  const { original } = copies
  if (database.isAbandoned) return
  // A server that has gone fails the tests by itself.
  const isOutdated = await database
    .inTurn(() => copy.isOutdated())
    .catch((error: unknown) => {
      if (database.failure) return false
      throw new OriginalChangedError(
        `isolateDatabase could not check that ${original.label} is unchanged: ${original.conceal(messageOf(error))}.`,
      )
    })
  if (!isOutdated) return
  const kept = await keepOriginal(database).then(
    (name) =>
      `The original as it was is kept in ${original.describe(name)}. Restore it from there, and then drop that.`,
    (error: unknown) => `No copy of it could be kept: ${original.conceal(messageOf(error))}.`,
  )
  const error = new OriginalChangedError(
    lines(
      `The original database ${original.label} was changed while ${suspect} ran, so the run was stopped.`,
      kept,
      kindOf(original).likelyCause,
      'Or a client was made before isolateDatabase had given its URL, as by an `import` in the same setup file. Put the call in a setup file of its own, and list that first:',
      "  setupFiles: ['./test/database.ts', './test/setup.ts'], sequence: { setupFiles: 'list' }",
      'A client that is configured by fields needs the copy\'s name: see "Separate variables" in docs/servers.md.',
    ),
  )
  database.abandon(error)
  cancelRun()
  throw error
}

async function keepOriginal(database: Database): Promise<string> {
  const { copy, copies } = database
  const name = await copies.keepOriginal(copy)
  if (name === copy.name) await database.becomeOriginal()
  return name
}
