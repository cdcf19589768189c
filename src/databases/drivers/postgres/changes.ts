import { now } from '../../../support/real-time.js'
import { GRACE_MS, LeftOpenError } from '../driver.js'
import { THIS_DATABASE } from './catalog.js'
import { arrayOf, Refusal, type Connection } from './connection.js'
import { JOURNAL } from './install.js'
import { completed, positionsOf, type Positions, type Sequence } from './sequences.js'
import type { Entry } from './tables.js'

/** What a copy looks like now. */
export interface Changes {
  /** The journal by table. Table 0 stands for the schema. */
  readonly journal: readonly { oid: number; entries: readonly Entry[] }[]
  /** Undefined if the sequences could not be read, as when one has been dropped. */
  readonly positions: Positions | undefined
  readonly fingerprint: string
}

/** Past this many entries, rebuilding the tables is quicker than undoing each entry. */
export const MAX_ENTRIES = 20_000

/** A session that waits for an advisory lock, as in the election of a leader, may wait for good. */
const TRANSACTIONS = `select pid, pid || ' ' || extract(epoch from xact_start) as id from pg_stat_get_activity(null)
  where datid = ${THIS_DATABASE}
    and xact_start is not null and pid <> pg_backend_pid()
    and backend_type = 'client backend' and wait_event is distinct from 'advisory'`

/**
 * The server keeps this look for the rest of the transaction. It comes before the look at the journal, so a
 * write that commits between the two is in one of them.
 */
const LOOK_AT_SESSIONS = 'select pg_stat_get_backend_pid(1)'

/** Finds all changes in one round trip, once the transactions that are under way have ended. */
export async function readChanges(
  connection: Connection,
  sequences: readonly Sequence[],
  fingerprint: string,
): Promise<Changes> {
  const query = (positions: string): string => `select json_build_object(
    'open', array(select id from (${TRANSACTIONS}) transactions),
    'journal', array(
      select json_build_object('oid', rel::bigint, 'entries', json_agg(json_build_array(ctid, sign, tid, hashtextextended(entry, 0)::text)))
      from (select ctid, * from ${JOURNAL} limit ${MAX_ENTRIES}) journal group by rel),
    'positions', ${positions}, 'fingerprint', ${fingerprint}) as json`
  const read = async (): Promise<Changes & { open: string[] }> => {
    try {
      const statement = connection.execute('changes', () => query(positionsOf(sequences)))
      const changes = await connection.run<Changes & { open: string[] }>(
        LOOK_AT_SESSIONS,
        statement,
      )
      return {
        ...changes,
        positions: await completed(connection, sequences, changes.positions ?? {}),
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      return {
        ...(await connection.run<Changes & { open: string[] }>(LOOK_AT_SESSIONS, query('null'))),
        positions: undefined,
      }
    }
  }
  const changes = await read()
  if (changes.open.length === 0) return changes
  await waitFor(connection, changes.open)
  return read()
}

/** Later transactions are not waited for, since a job queue may always have one under way. */
async function waitFor(connection: Connection, transactions: readonly string[]): Promise<void> {
  const left = `from (${TRANSACTIONS}) transactions where id = any(${arrayOf(transactions)})`
  for (const until = now() + GRACE_MS; now() < until;) {
    if (!(await connection.ask<boolean>(`exists(select ${left})`))) return
    await connection.run('select pg_sleep(0.001)')
  }
  const ended = await connection.ask<number>(
    `select count(pg_terminate_backend(pid, 5000)) ${left}`,
  )
  if (ended > 0) throw new LeftOpenError('a transaction open or a query running')
}
