import { createHash, randomUUID } from 'node:crypto'
import { rowsOf, stampOf } from './catalogs.js'
import { literal, type Connection } from './connection.js'
import { readSequences } from './sequences.js'
import { IS_APPLICATIONS, IS_READABLE, QUALIFIED_NAME } from './tables.js'
import type { Source } from './tracker.js'
import { IS_CLIENT } from './transactions.js'

/** The server's errors for a database that takes no connections, which nobody can write to. */
const CLOSED = /^(55000|42501)$/

/** Tells whether the original has changed. It holds no connection there, which would keep others from copying it. */
export class Original {
  readonly name: string
  readonly #source: Source

  constructor(name: string, source: Source) {
    this.name = name
    this.#source = source
  }

  /**
   * Stays the same while nobody has been in the original, which is much cheaper to ask than what it holds.
   * Undefined while someone is there, or if the server's counts cannot be trusted.
   */
  async visits(connection: Connection): Promise<string | undefined> {
    const isOriginal = `datname = ${literal(this.name)}`
    // A session is counted before it leaves the list.
    const [others = [], [[counts] = []] = []] = await connection.run(
      connection.execute(`select from pg_stat_get_activity(null)
        where datid = (select oid from pg_database where ${isOriginal}) and ${IS_CLIENT}`),
      connection.execute(`select concat_ws(' ', oid, xmin, pg_postmaster_start_time(), pg_stat_get_db_stat_reset_time(oid),
          pg_stat_get_db_sessions(oid) - pg_stat_get_db_sessions_killed(oid),
          pg_stat_get_db_tuples_inserted(oid), pg_stat_get_db_tuples_updated(oid), pg_stat_get_db_tuples_deleted(oid),
          (select sum(xmin::text::bigint) from pg_db_role_setting where setdatabase = d.oid))
        from pg_database d where ${isOriginal}
          and current_setting('server_version_num')::int >= 150000 and current_setting('track_counts')::boolean`),
    )
    return others.length === 0 ? counts : undefined
  }

  /** Changes whenever the original does. Undefined if it takes no connections. */
  async stamp(): Promise<string | undefined> {
    const connection = await this.#source.connect(this.name).catch((error: { code?: string }) => {
      if (error.code !== '3D000' && !CLOSED.test(error.code ?? '')) throw error
      return error.code === '3D000' ? randomUUID() : undefined
    })
    if (typeof connection !== 'object') return connection
    try {
      const tables = await connection.ask<string[]>(`array(select ${QUALIFIED_NAME} from pg_class c
        where relkind in ('r', 'm') and relispopulated and ${IS_APPLICATIONS} and ${IS_READABLE} order by oid)`)
      const stamps = [...tables.map(rowsOf), ...this.#source.catalogs].map((each) =>
        stampOf([each]),
      )
      // A policy may hide the rows that have changed.
      const hidden = `(select sum(pg_stat_get_tuples_inserted(oid) + pg_stat_get_tuples_updated(oid)
        + pg_stat_get_tuples_deleted(oid))::text from pg_class where relrowsecurity and row_security_active(oid))`
      const all = await connection.ask<string[]>(`array[${[...stamps, hidden].join()}]`)
      const positions = (await readSequences(connection)).map(({ first }) => first)
      return createHash('sha256')
        .update([...all, ...positions].join())
        .digest('hex')
    } finally {
      // A session that is killed is no visit, or each worker's look would make the others look again.
      await connection.run('select pg_terminate_backend(pg_backend_pid())').catch(() => {})
      connection.destroy()
    }
  }
}
