import { GRACE_MS, LeftOpenError } from '../driver.js'
import { Refusal, type Client, type Document } from './client.js'

/** Ends the transactions that have made a command time out with `error`.
 * The server names a transaction's database nowhere but in its list of locks. */
export async function endTransactions(client: Client, copy: string, error: unknown): Promise<void> {
  if (!(error instanceof Refusal) || !/MaxTimeMSExpired|LockTimeout/.test(error.codeName))
    throw error
  type Lock = { resourceId: string; granted: Document[] }
  const { lockInfo } = await client.run<{ lockInfo: Lock[] }>('admin', { lockInfo: 1 })
  const holders = JSON.stringify(
    lockInfo.filter(({ resourceId }) => resourceId.includes(copy)).map(({ granted }) => granted),
  )
  const sessions = await client.aggregate<{ lsid: { id: unknown } }>('admin', 1, [
    { $currentOp: { allUsers: true, idleSessions: true } },
    { $match: { 'transaction.timeOpenMicros': { $gte: GRACE_MS * 900 } } },
  ])
  const killSessions = sessions
    .map(({ lsid }) => lsid)
    .filter(({ id }) => holders.includes(String(id)))
  // With none, the database is only large.
  if (killSessions.length === 0) return
  await client.run('admin', { killSessions })
  throw new LeftOpenError('a transaction open')
}
