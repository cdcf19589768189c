import { createHash } from 'node:crypto'
import { ContextError, lines, printable } from '../../../support/errors.js'
import { now } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import * as driver from '../driver.js'
import { CATALOGS, rowsOf, stampOf, type Catalog } from './catalog.js'
import { Connection, identifier, literal, type Refusal } from './connection.js'
import { PostgresCopy, type Source } from './copy.js'
import { readSequences } from './sequences.js'
import { IS_APPLICATIONS, QUALIFIED_NAME } from './tables.js'

const OLDEST = 14
/** With its name, this connection limit marks a copy from the moment that it exists. A comment comes later. */
const MARKING_LIMIT = 1_000_000_007
/** How long a connection to the original may take to close, as one of a `globalSetup` may. */
const CLOSING_MS = 1500

interface Facts {
  readonly user: string
  readonly isSuperuser: boolean
  readonly version: number
  /** The original's owner, if the original exists. */
  readonly owner: string | null
  readonly catalogs: readonly Catalog[]
}

export const connect: driver.Connect = async (original, { root }) => {
  driver.requireName(original)
  if (driver.COPY_NAME.test(original.database)) return undefined
  const open = (database: string): Promise<Connection> => Connection.open(original, database, root)
  // A database cannot be copied while anyone is connected to it.
  const admin = await open(original.database === 'postgres' ? 'template1' : 'postgres').catch(
    (error: Refusal) => (error.code === '3D000' ? open('template1') : Promise.reject(error)),
  )
  try {
    const facts = await admin.ask<Facts>(`json_build_object(
      'user', current_user, 'isSuperuser', current_setting('is_superuser')::boolean,
      'version', current_setting('server_version_num')::int / 10000, 'catalogs', (${CATALOGS}),
      'owner', (select datdba::regrole::text from pg_database where datname = ${literal(original.database)}))`)
    check(original, facts)
    await admin.run(`select pg_advisory_lock(hashtextextended('${driver.prefixOf(original)}', 0))`)
    const { catalogs } = facts
    const stamp = (): Promise<string | undefined> =>
      stampOfOriginal(open(original.database), catalogs)
    return new PostgresServer(original, facts.owner, admin, { catalogs, connect: open, stamp })
  } catch (error) {
    await admin.close()
    throw error
  }
}

function check({ label }: Address, { user, isSuperuser, version }: Facts): void {
  if (version < OLDEST) {
    throw new ContextError(
      `isolateDatabase needs PostgreSQL ${OLDEST} or later, and ${label} is on ${version}. Upgrade the server.`,
    )
  }
  if (isSuperuser) return
  throw new ContextError(
    lines(
      `isolateDatabase needs a superuser to copy and rewind ${label}, and the role "${user}" is none.`,
      "Call it with a superuser's URL first. A second call with this URL then gives the same copy, for this role.",
    ),
  )
}

async function stampOfOriginal(
  opening: Promise<Connection>,
  catalogs: readonly Catalog[],
): Promise<string | undefined> {
  const connection = await opening.catch(() => undefined)
  if (!connection) return undefined
  try {
    const tables = await connection.ask<string[]>(`select array(select 'only ' || ${QUALIFIED_NAME}
      from pg_class c where relkind in ('r', 'm') and relispopulated and ${IS_APPLICATIONS} order by oid)`)
    const rows = [
      ...tables,
      ...catalogs.map(rowsOf),
      'pg_database where datname = current_database()',
    ]
    const positions = (await readSequences(connection)).map(({ first }) => first)
    const all = await connection.ask<string[]>(`array[${rows.map(stampOf).join()}]`)
    return createHash('sha256')
      .update([...all, ...positions].join())
      .digest('hex')
  } finally {
    await connection.close()
  }
}

class PostgresServer implements driver.Server {
  readonly #original: Address
  readonly #owner: string | null
  readonly #admin: Connection
  readonly #source: Source

  constructor(original: Address, owner: string | null, admin: Connection, source: Source) {
    this.#original = original
    this.#owner = owner
    this.#admin = admin
    this.#source = source
  }

  async list(): Promise<driver.Listed[]> {
    const copies = await this.#admin.ask<
      { name: string; comment: string | null; isInUse: boolean }[]
    >(
      `select array(select json_build_object('name', datname, 'comment', shobj_description(d.oid, 'pg_database'),
        'isInUse', exists(select from pg_stat_activity where datid = d.oid and backend_type = 'client backend'))
      from pg_database d where datconnlimit = ${MARKING_LIMIT} and starts_with(datname, '${driver.prefixOf(this.#original)}'))`,
    )
    return copies.map(({ comment, ...copy }) => ({ ...copy, mark: driver.readMark(comment) }))
  }

  async create(mark: driver.Mark): Promise<driver.Copy> {
    if (!this.#owner) throw driver.missingError(this.#original)
    const stamp = await this.#source.stamp()
    await this.#waitUntilUnused()
    const { database } = this.#original
    const name = driver.newNameFor(this.#original)
    const idOf = (name: string): string =>
      `(select oid from pg_database where datname = ${literal(name)})`
    await this.#admin.run(
      `create database ${name} template ${identifier(database)} owner ${this.#owner} connection limit ${MARKING_LIMIT}`,
    )
    try {
      await this.#admin.run(
        // A template hands on neither its privileges nor its settings.
        `update pg_database set datacl = (select datacl from pg_database where oid = ${idOf(database)}) where datname = '${name}'`,
        `insert into pg_db_role_setting select ${idOf(name)}, setrole, setconfig from pg_db_role_setting where setdatabase = ${idOf(database)}`,
        `alter database ${name} set synchronous_commit = off`,
        // This keeps autovacuum away, after which rows would land in another order from run to run.
        `alter database ${name} set track_counts = off`,
      )
      const copy = await PostgresCopy.install(this.#source, name, stamp)
      await this.mark(name, mark)
      return copy
    } catch (error) {
      await this.drop(name).catch(() => {})
      throw error
    }
  }

  reuse(name: string, isRecent: boolean): Promise<driver.Copy> {
    return PostgresCopy.reopen(this.#source, name, isRecent)
  }

  async mark(name: string, mark: driver.Mark): Promise<void> {
    await this.#admin.run(
      `comment on database ${identifier(name)} is ${literal(JSON.stringify(mark))}`,
    )
  }

  async drop(name: string): Promise<void> {
    await this.#admin.run(`drop database if exists ${identifier(name)} with (force)`)
  }

  close(): Promise<void> {
    return this.#admin.close()
  }

  /** The server would wait longer, and would not say who is connected. */
  async #waitUntilUnused(): Promise<void> {
    const { database, label } = this.#original
    for (const until = now() + CLOSING_MS; ; await this.#admin.run('select pg_sleep(0.01)')) {
      const others = await this.#admin.ask<string[]>(`select array(
        select format('process %s of %s', pid, coalesce(nullif(application_name, ''), usename))
        from pg_stat_activity where datname = ${literal(database)} and backend_type = 'client backend')`)
      if (others.length === 0) return
      if (now() < until) continue
      throw new ContextError(
        lines(
          `PostgreSQL cannot copy ${label} while anyone is connected to it: ${printable(others.slice(0, 3).join(', '))}.`,
          'Close that connection. A `globalSetup` must end its own, and no client may be made before isolateDatabase has given the URL.',
        ),
      )
    }
  }
}
