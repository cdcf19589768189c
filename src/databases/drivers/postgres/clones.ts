import { randomBytes } from 'node:crypto'
import { ContextError, lines } from '../../../support/errors.js'
import { now } from '../../../support/real-time.js'
import { CONNECT_MS, readMark, ServerError, type Mark } from '../driver.js'
import { identifier, literal, Refusal, type Connection } from './connection.js'
import type { Original } from './original.js'
import { IS_CLIENT } from './transactions.js'

// Whole databases. A copy is a clone of a template, which is the original with a journal. So a new copy
// is quick to make, whoever has connected to the original since.

/** With its name, this connection limit marks a database as the harness's from the moment that it exists. */
export const MARKING_LIMIT = 1_000_000_007

/** What a copy was made from. The template stays while any copy's mark names it. */
export interface Basis {
  readonly template: string
  /** What `Original` said then. */
  readonly stamp: string | undefined
  readonly visits: string | undefined
}

export type TemplateMark = Mark & { readonly basis?: Basis | undefined }

/** How the names of the databases that serve one copy begin. */
export const familyOf = (name: string): string => name.slice(0, 'harness_'.length + 12)

export const commentOn = (name: string, mark: TemplateMark): string =>
  `comment on database ${identifier(name)} is ${literal(JSON.stringify(mark))}`

export async function dropDatabase(admin: Connection, name: string): Promise<void> {
  const drop = `drop database if exists ${identifier(name)}`
  // An owner may not end autovacuum's session, but without `force` the server does that itself.
  await admin.run(`${drop} with (force)`).catch(() => admin.run(drop))
}

export const createDatabase = (name: string, template: string, owner: string): string =>
  `create database ${name} template ${identifier(template)} owner ${owner} connection limit ${MARKING_LIMIT}`

/** Dropping a database waits until the server has written all others to disk. So old copies go together, past this size. */
const MAX_OLD_BYTES = 64 * 2 ** 20
const DROPS_AT_ONCE = 8

/** The settings whose values are lists of quoted names. */
const LISTS = `('search_path', 'temp_tablespaces', 'session_preload_libraries', 'local_preload_libraries')`

/** The statements that give a copy the original's privileges and settings, which a template does not hand on. */
const settingsFor = (original: string, copy: string): string => `
  with original as (select oid, datdba, datacl from pg_database where datname = ${literal(original)})
  select format('revoke all on database ${copy} from public, %s', datdba::regrole), '' from original where datacl is not null
  union all select format('grant %s on database ${copy} to %s %s', privilege_type,
    case grantee when 0 then 'public' else grantee::regrole::text end, case when is_grantable then 'with grant option' end), ''
  from original, aclexplode(datacl)
  union all select format('alter %s database ${copy} set %I = %s', case when setrole <> 0 then format('role %s in', setrole::regrole) end, name,
    case when name in ${LISTS} and value <> '""' then value when name in ${LISTS} then '''''' else quote_literal(value) end), name
  from original join pg_db_role_setting on setdatabase = original.oid, unnest(setconfig) setting,
    split_part(setting, '=', 1) name, substr(setting, length(name) + 2) value
  union all select 'alter database ${copy} set synchronous_commit = off', ''`

/** What the clones of one original need of their server. */
export interface Origin {
  readonly original: Original
  readonly owner: string
  connectToServer(this: void): Promise<Connection>
}

/** Drops databases side by side, so that they share one wait for the disk. */
export async function dropAll(
  { connectToServer }: Origin,
  names: readonly string[],
): Promise<void> {
  const left = [...names]
  const dropNext = async (): Promise<void> => {
    const admin = await connectToServer()
    try {
      for (let name; (name = left.pop());) await dropDatabase(admin, name)
    } finally {
      await admin.close()
    }
  }
  // One connection is enough, if the server has no more to give.
  const results = await Promise.allSettled(names.slice(0, DROPS_AT_ONCE).map(dropNext))
  const failure = results.find((each) => each.status === 'rejected')
  if (failure && left.length > 0) throw failure.reason
}

/** Ends the caller's connections to the copy, runs `work`, and connects again. */
export type Unused = (work: () => Promise<void>) => Promise<void>

/** Makes the database of one copy, and makes it again. */
export class Clones {
  readonly copy: string
  readonly #origin: Origin
  readonly #mark: Mark & { readonly basis: Basis }
  #visits: string | undefined
  /** Until then, the copy's mark is that of its last worker. */
  #isTaken = false
  #admin: Connection | undefined
  /** Making the spare takes longest, so it is done while the next test runs. */
  #making: Promise<unknown> | undefined
  #dropping: Promise<unknown> | undefined
  #bytes: number | undefined

  constructor(origin: Origin, copy: string, mark: Mark, basis: Basis) {
    this.#visits = basis.visits
    this.copy = copy
    this.#origin = origin
    this.#mark = { ...mark, basis }
  }

  /** Whether the original has changed since the template was made. */
  async isOutdated(connection: Connection): Promise<boolean> {
    const { original } = this.#origin
    const visits = await original.visits(connection)
    if (visits !== undefined && visits === this.#visits) return false
    const stamp = await original.stamp()
    if (stamp !== this.#mark.basis.stamp) return true
    this.#visits = visits
    return false
  }

  async create(admin: Connection): Promise<void> {
    await admin.run(createDatabase(this.copy, this.#mark.basis.template, this.#origin.owner))
    await this.#adopt(admin, this.#mark)
  }

  noteTaken(): void {
    this.#isTaken = true
  }

  /** Puts a spare in the copy's place. */
  replace(unused: Unused): Promise<void> {
    const spare = `${familyOf(this.copy)}spare`
    // It may be there, or an earlier worker's session may still be making it.
    const make = (admin: Connection): Promise<unknown> =>
      admin
        .run(createDatabase(spare, this.#mark.basis.template, this.#origin.owner))
        .catch((error: Refusal) => /^(42P04|23505)$/.test(error.code) || Promise.reject(error))
    return this.#whileUnused(unused, async (admin) => {
      if (!(await this.#making)) await make(admin)
      await this.#swap(admin, spare)
      this.#making = make(admin).catch(() => {})
    })
  }

  setAside(unused: Unused): Promise<void> {
    return this.#whileUnused(unused, async (admin) => {
      await this.#endSessions(admin)
      await admin
        .run(createDatabase(this.#aside, this.copy, this.#origin.owner))
        .finally(() => admin.run(`alter database ${this.copy} allow_connections true`))
    })
  }

  async bringBack(unused: Unused): Promise<void> {
    await this.#whileUnused(unused, (admin) => this.#swap(admin, this.#aside))
  }

  get #aside(): string {
    return `${familyOf(this.copy)}aside`
  }

  /** With nobody connected to the copy, another worker would take it for free, but for a session of its name. */
  async #whileUnused(unused: Unused, work: (admin: Connection) => Promise<void>): Promise<void> {
    await this.#making
    if (!this.#admin?.isOpen) {
      this.#admin = await this.#origin.connectToServer()
      this.#admin.unref()
      await this.#admin.configure({ application_name: this.copy, synchronous_commit: 'off' })
    }
    const admin = this.#admin
    await unused(() => work(admin)).finally(() => {
      // A session there would hold up each plain `CREATE DATABASE`.
      if (admin.database === 'template1')
        this.#making = Promise.resolve(this.#making).finally(() => admin.close())
    })
  }

  async #swap(admin: Connection, fresh: string): Promise<void> {
    const { copy } = this
    const prefix = `${familyOf(copy)}old`
    const old = `${prefix}${randomBytes(3).toString('hex')}`
    const found = await admin.ask<{
      comment: string | null
      older: string[]
    } | null>(`select json_build_object(
      'comment', shobj_description(oid, 'pg_database'),
      'older', array(select datname from pg_database where starts_with(datname, '${prefix}'))
    ) from pg_database where datname = '${copy}'`)
    // A test may have dropped the copy, or changed its comment.
    const mark = { ...this.#mark, ...(this.#isTaken && readMark(found?.comment)) }
    if (mark.holder !== this.#mark.holder)
      throw new ServerError('another worker has taken the copy')
    if (found) await this.#endSessions(admin)
    const away = [
      `alter database ${copy} is_template false connection limit ${MARKING_LIMIT}`,
      `alter database ${copy} rename to ${old}`,
    ]
    const renames = [...(found ? away : []), `alter database ${fresh} rename to ${copy}`]
    await this.#adopt(admin, mark, ...renames)

    this.#bytes ??= await admin.ask<number>(`pg_database_size('${copy}')`)
    const olds = [...(found?.older ?? []), old]
    if (olds.length * this.#bytes < MAX_OLD_BYTES) return
    await this.#dropping
    this.#dropping = dropAll(this.#origin, olds).catch(() => {})
  }

  /** In one transaction with `before`, so that nobody finds the copy half made. */
  async #adopt(admin: Connection, mark: TemplateMark, ...before: string[]): Promise<void> {
    const [rows = []] = await admin.run(settingsFor(this.#origin.original.name, this.copy))
    await admin
      .run(...before, commentOn(this.copy, mark), ...rows.map(([statement = '']) => statement))
      .catch((error: unknown) => {
        const names = rows.flatMap(([, name]) => name || [])
        if (!(error instanceof Refusal) || error.code !== '42501' || names.length === 0) throw error
        throw new ContextError(
          lines(
            `isolateDatabase may not give a copy the settings that ${this.#origin.original.name} has (${[...new Set(names)].join(', ')}): ${error.message}.`,
            'Have a superuser run `GRANT SET ON PARAMETER` for your role, or move the setting to the role itself with `ALTER ROLE … SET`.',
          ),
        )
      })
  }

  /** Those of other processes. The server's own way to wait for them would take 100 ms at the least. */
  async #endSessions(admin: Connection): Promise<void> {
    await admin.run(`alter database ${this.copy} allow_connections false`)
    const mayEnd = `pg_has_role(usesysid, 'usage') or pg_has_role('pg_signal_backend', 'usage')`
    const count = `select count(case when ${mayEnd} then pg_terminate_backend(pid) else true end)
      from pg_stat_activity where datname = '${this.copy}' and (${IS_CLIENT} or current_setting('is_superuser')::boolean)`
    for (const until = now() + CONNECT_MS; now() < until && (await admin.ask<number>(count)) > 0;)
      await admin.run('select pg_sleep(0.0005)')
  }
}
