import type { RunningContext } from '../../core/state/running-context.js'
import { startTimer } from '../../support/real-time.js'
import { databaseOf, type Client } from './pg.js'
import type { Connections } from './sandbox.js'

const INTERVAL_MS = 250

/**
 * A context's own statement may wait for a lock of a suite or a test that is waiting for the context.
 * Their rows are then given up, which they are told, so that nothing hangs.
 */
export function watchForBlockers(
  { sandboxes }: Connections,
  client: Client,
  context: RunningContext,
): void {
  const suspects = () =>
    [...new Set([...sandboxes.values()].flatMap(({ sessions }) => sessions))].filter(
      // A test that runs beside a start will end by itself, unless it has no context yet and waits for this one.
      ({ database, span }) =>
        database === databaseOf(client) &&
        (span.isSuite || context.state !== 'starting' || span.outer?.owner !== span.owner),
    )
  const check = async (): Promise<void> => {
    if (client.readyForQuery || !client._queryable || client._ending) return
    for (const session of suspects()) {
      const query = `SELECT pg_backend_pid() = ANY(pg_blocking_pids(${Number(client.processID)}))`
      const answer = await session.serially(() => session.ask(query)).catch(() => undefined)
      if (answer !== 't') continue
      session.lose(
        `context ${context.label} needed its locks to start, to close or to build a shared bean. ` +
          'Write such rows in beforeEach, or keep the migrations in an eager parent that is not dirtied.',
      )
    }
    watch()
  }
  const watch = (): void =>
    void (suspects().length > 0 && startTimer(() => void check(), INTERVAL_MS))
  watch()
}
