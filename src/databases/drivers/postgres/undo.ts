import { printable } from '../../../support/errors.js'
import { now } from '../../../support/real-time.js'
import { SchemaChangedError, ServerError } from '../driver.js'
import { Refusal } from './connection.js'
import { findNewObjects } from './new-objects.js'
import {
  differingCatalogs,
  differingViews,
  hasAlteredRelations,
  type Reading,
} from './schema-watch.js'
import { differing, setSequences, type Positions } from './sequences.js'
import type { Table } from './tables.js'
import type { Shape, Source, Tracker } from './tracker.js'
import { unguarded, writeRows, type Batch } from './writes.js'

// Returns a copy to an earlier state in place. The journal also hears of the harness's own writes, so
// each undo is checked: what a test did and what the harness did must add up to nothing.

/** A state of a copy, but for its rows. */
export interface State {
  readonly shape: Shape
  readonly reading: Reading
  readonly positions: Positions
}

/** How long background work may keep the harness waiting for its locks. */
const LOCKED_MS = 5000
/** How often an undo goes on to undo what background work has written meanwhile. */
const MAX_ROUNDS = 5

export async function despiteLocks<T>(work: () => Promise<T>): Promise<T> {
  for (const until = now() + LOCKED_MS; ;) {
    try {
      return await work()
    } catch (error) {
      if (!(error instanceof Refusal && error.isLocked) || now() > until) throw error
    }
  }
}

/** Drops what is newer than a state, and resolves to the names. Changes nothing unless that gives the state's schema. */
export async function undoSchema(
  tracker: Tracker,
  { catalogs }: Source,
  { shape, reading }: State,
): Promise<string[]> {
  const { connection } = tracker
  if (tracker.isOutOfDate) {
    if (await hasAlteredRelations(connection, catalogs, reading, shape.newest.pg_class ?? 0))
      throw new SchemaChangedError()
    await tracker.readCatalogs(shape)
  }
  const changed = differingCatalogs(tracker.reading, reading)
  if (changed.length === 0) return []
  const among = catalogs.filter(({ name }) => changed.includes(name))
  const found = await findNewObjects(connection, among, shape.newest)
  if (!found) throw new SchemaChangedError()
  await connection
    .run('begin', found.drop)
    .catch((error: unknown) =>
      Promise.reject(
        error instanceof Refusal && !error.isLocked ? new SchemaChangedError() : error,
      ),
    )
  await tracker.readCatalogs(shape)
  const isBack = differingCatalogs(tracker.reading, reading).length === 0
  await connection.run(isBack ? 'commit' : 'rollback')
  if (!isBack) throw new SchemaChangedError()
  return found.names
}

/** Undoes the tracker's changes, and puts sequences and views back. Only moves of rows are then left in the tracker. */
export async function undoRows(tracker: Tracker, state: State, found: Positions): Promise<void> {
  const { shape } = state
  const { changes, upkeep } = tracker
  for (let round = 1, positions = found; round <= MAX_ROUNDS; round++) {
    const { othersEntries } = tracker
    const failure = await undoOnce(tracker, state, positions).then(
      () => undefined,
      (error: unknown) => (error instanceof UndoError ? error : Promise.reject(error)),
    )
    if (!failure && tracker.othersEntries === othersEntries) break
    // Background work has written meanwhile, or may have taken a key that an old row needs.
    positions = await tracker.read(shape)
    if (failure && (round === MAX_ROUNDS || tracker.othersEntries === othersEntries)) throw failure
  }
  await refreshViews(tracker, state)
  if (changes.changedTables().length > 0) return
  const due = upkeep.plan(tracker.connection, shape.tables, changes.differences())
  // If the server refuses this, the rows are right all the same.
  if (due)
    await send(tracker, shape, due).catch((error: unknown) =>
      error instanceof Refusal ? undefined : Promise.reject(error),
    )
  await tracker.vacuumIfDue()
}

class UndoError extends ServerError {
  constructor(tables: readonly string[], reason: string) {
    super(
      `the rows of ${printable(tables.slice(0, 3).join(', ') || 'a sequence')} could not be put back: ${reason}`,
    )
  }
}

async function undoOnce(tracker: Tracker, state: State, positions: Positions): Promise<void> {
  const { tables, sequences } = state.shape
  const { changes, connection } = tracker
  changes.keepOnly((oid) => oid in tables)
  const writes = changes.changedTables().map(([oid, { added, removed }]) => ({
    table: tables[oid] as Table,
    remove: added.map(({ tid }) => tid),
    insert: removed.map(({ text }) => text),
  }))
  const moved = differing(sequences, state.positions, positions)
  if (writes.length + moved.length === 0) return
  const { statements, commands } = writeRows(connection, writes)
  const all = [...statements, ...setSequences(connection, moved, state.positions)]
  await send(tracker, state.shape, { statements: all, commands }).catch((error: unknown) => {
    if (!(error instanceof Refusal) || error.isLocked) throw error
    throw new UndoError(
      error.table ? [error.table] : writes.map(({ table }) => table.name),
      error.message,
    )
  })
}

/** Sends a batch, and checks that no table then has other rows than at the checkpoint. */
async function send(tracker: Tracker, shape: Shape, batch: Batch): Promise<void> {
  const { statements, hasDdl } = unguarded(batch, shape.tables)
  const others = await tracker.write(statements)
  const wrong = tracker.changes.changedTables().flatMap(([oid]) => shape.tables[oid]?.name ?? [])
  tracker.changes.absorb(others)
  // Now, so that a new file of a later test's is not taken for the harness's own.
  if (hasDdl) await tracker.readCatalogs(shape, ({ name }) => name === 'pg_class')
  if (wrong.length > 0) throw new UndoError(wrong, 'writing them gave other rows')
}

/** A refresh gives a view its old rows only if the view was up to date then. */
async function refreshViews(tracker: Tracker, { shape, reading }: State): Promise<void> {
  const refreshes = differingViews(tracker.reading, reading).map(
    ({ name, content }) => `refresh materialized view ${name} ${content ? '' : 'with no data'}`,
  )
  if (refreshes.length === 0) return
  await tracker.connection.run(...refreshes)
  await tracker.readCatalogs(shape)
  if (differingViews(tracker.reading, reading).length > 0) throw new SchemaChangedError()
}
