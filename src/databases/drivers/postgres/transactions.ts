import { now } from '../../../support/real-time.js'
import { GRACE_MS, LeftOpenError } from '../driver.js'
import { THIS_DATABASE } from './catalogs.js'
import { arrayOf, type Connection } from './connection.js'

/** Of `pg_stat_activity`. An owner may not see the type of another role's session, and the server's own have no role. */
export const IS_CLIENT = `usesysid is not null and coalesce(backend_type, 'client backend') = 'client backend'`

/**
 * Nor may it see when another role's transaction began, but it sees the id of one that writes. A session
 * that waits for an advisory lock, as in the election of a leader, may wait for good.
 */
const TRANSACTIONS = `select pid, pid || ' ' || coalesce(extract(epoch from xact_start)::text, backend_xid::text) as id
  from pg_stat_get_activity(null)
  where datid = ${THIS_DATABASE} and (xact_start is not null or backend_xid is not null)
    and pid <> pg_backend_pid() and ${IS_CLIENT} and wait_event is distinct from 'advisory'`

/** The query for the transactions that are under way in other sessions. */
export const OPEN_TRANSACTIONS = `select id from (${TRANSACTIONS}) transactions`

/** Later transactions are not waited for, since a job queue may always have one under way. */
export async function waitFor(
  connection: Connection,
  transactions: readonly string[],
): Promise<void> {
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
