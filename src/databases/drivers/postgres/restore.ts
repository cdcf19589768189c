import { ACCEPT_OWN_WRITES, type Schema } from './catalog.js'
import type { Changes } from './changes.js'
import { isEmptied, sizesOf, type Checkpoint } from './checkpoint.js'
import { arrayOf, Refusal, type Connection } from './connection.js'
import { JOURNAL } from './install.js'
import { differing, setSequences } from './sequences.js'
import { clear, netOf, rebuild, refill, undoRows, type Entry, type Table } from './tables.js'

// Both functions return to a checkpoint, and resolve to whether the journal is then empty.

/**
 * A table of up to this many rows gets them back in their old order, since tests lean on the order that
 * a new database gives without `ORDER BY`. In a larger one, only the changed rows are touched.
 */
const SMALL = 32

type Way = 'clear' | 'undo' | 'refill' | 'rebuild'

function wayFor(rows: number, pages: number, entries: readonly Entry[], isDeeper: boolean): Way {
  // With a further page, new rows could land before older ones. Dead rows would also slow each scan.
  const limit = rows <= SMALL ? Math.max(pages, 1) : 2 * pages + 8
  const hasGrown = entries.some(([, , tid]) => Number.parseInt(tid?.slice(1)) >= limit)
  if (isEmptied(entries) || hasGrown) return 'rebuild'
  if (rows === 0) return 'clear'
  // An earlier refill has moved the rows of the checkpoints that are now undone.
  return rows <= SMALL && (isDeeper || netOf(entries).removed.length > 0) ? 'refill' : 'undo'
}

/** For when the schema is unchanged. With nothing to undo it sends nothing, and otherwise one round trip. */
export async function restoreRows(
  connection: Connection,
  level: number,
  checkpoint: Checkpoint,
  changes: Changes,
  isDeeper: boolean,
): Promise<boolean> {
  const { tables, sequences, positions, rows, pages } = checkpoint
  const moved = differing(sequences, positions, changes.positions ?? {})
  const send = async (isRebuilt: boolean): Promise<boolean> => {
    const ids: string[] = []
    const rebuilt: number[] = []
    const statements = changes.journal.flatMap(({ oid, entries }) => {
      const table = tables[oid]
      const way = isRebuilt ? 'rebuild' : wayFor(rows[oid] ?? 0, pages[oid] ?? 0, entries, isDeeper)
      if (way === 'rebuild' || table?.isWatched) rebuilt.push(oid)
      if (!table || way === 'undo' || way === 'clear') {
        for (const [id] of entries) ids.push(id)
        if (!table) return []
        return way === 'undo' ? undoRows(connection, table, entries) : clear(connection, table)
      }
      const replace = way === 'refill' ? refill(connection, table, level) : rebuild(table, level)
      return [...replace, `delete from ${JOURNAL} where rel = ${oid}`]
    })
    statements.push(...setSequences(connection, moved, positions))
    if (statements.length + ids.length === 0) return true
    const finish =
      (): string => `with undone as (delete from ${JOURNAL} where ctid = any($1) returning 1)
      select to_json((select count(*) from ${JOURNAL}) = (select count(*) from undone)) as json`
    const isDone = await connection.run<boolean>(
      // A plan that was made for an empty table must not scan that table once it is large.
      'set local enable_seqscan = off',
      ...statements,
      'set local enable_seqscan = on',
      rebuilt.length > 0 ? ACCEPT_OWN_WRITES : '',
      connection.execute('finish', finish, arrayOf(ids)),
    )
    if (rebuilt.length > 0) Object.assign(pages, await connection.ask(sizesOf(rebuilt)))
    return isDone
  }
  return send(false).catch((error: unknown) => {
    // A row has moved, or background work has taken its key.
    if (error instanceof Refusal && /^(22|23|P0)/.test(error.code)) return send(true)
    throw error
  })
}

/** Restores the schema, and rebuilds each table that has changed in any way. Below level 0 that is all of them. */
export async function restoreAll(
  connection: Connection,
  schema: Schema,
  level: number,
  checkpoint: Checkpoint,
): Promise<boolean> {
  const { sequences, positions } = checkpoint
  await connection.forgetPrepared()
  await connection.run(schema.clearFiles(level))
  const written = await connection.run<number[]>(
    'begin',
    `with gone as (delete from ${JOURNAL} returning rel) select to_json(array(select distinct rel::bigint from gone)) as json`,
  )
  const changed = new Set([...written, ...(await schema.restore(connection, level))])
  const isChanged = ({ oid }: Table): boolean => level < 0 || changed.has(oid)
  const tables = Object.values(checkpoint.tables).filter(isChanged)
  await connection.run(
    ...tables.flatMap((table) => [
      ...rebuild(table, level),
      `delete from ${JOURNAL} where rel = ${table.oid}`,
    ]),
    ...setSequences(connection, sequences, positions),
  )
  // The restored rows of the catalogs are at new places.
  await schema.save(connection, level)
  const { pages, fingerprint, isDone } = await connection.run<Checkpoint & { isDone: boolean }>(
    'commit',
    `select json_build_object('pages', ${sizesOf(tables.map(({ oid }) => oid))},
      'fingerprint', ${schema.fingerprint}, 'isDone', not exists(select from ${JOURNAL})) as json`,
  )
  Object.assign(checkpoint, { pages: { ...checkpoint.pages, ...pages }, fingerprint })
  return isDone
}
