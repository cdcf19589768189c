import { createHash, randomUUID } from 'node:crypto'
import { ContextError, lines, printable } from '../../../support/errors.js'
import { now } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import * as driver from '../driver.js'
import { readCatalogs } from './catalogs.js'
import {
  Clones,
  commentOn,
  createDatabase,
  dropAll,
  dropDatabase,
  familyOf,
  MARKING_LIMIT,
  type Basis,
  type Origin,
  type TemplateMark,
} from './clones.js'
import { Connection, identifier, literal, Refusal } from './connection.js'
import { PostgresCopy, prepareTemplate } from './copy.js'
import { Journal } from './journal.js'
import { Original } from './original.js'
import type { Source } from './tracker.js'
import { IS_CLIENT } from './transactions.js'

const OLDEST = 14
/** How long a connection to the original may take to close, as one of a `globalSetup` may. */
const CLOSING_MS = 1500
/** Goes up when a template of an earlier release would no longer do. */
const TEMPLATE_FORMAT = 1

interface Facts {
  readonly user: string
  readonly isSuperuser: boolean
  readonly mayCreate: boolean
  readonly version: number
  /** The original's owner, if the original exists. */
  readonly owner: string | null
  readonly isOwner: boolean
}

export const connect: driver.Connect = async (original, host) => {
  driver.requireName(original)
  if (driver.COPY_NAME.test(original.database)) return undefined
  const open: Source['connect'] = (database, settings) =>
    Connection.open(original, database, host.root, settings)
  // A database cannot be copied while anyone is connected to it.
  const connectToServer = (): Promise<Connection> =>
    open(original.database === 'postgres' ? 'template1' : 'postgres').catch((error: Refusal) =>
      /^(3D000|42501)$/.test(error.code) ? open('template1') : Promise.reject(error),
    )
  const admin = await connectToServer()
  try {
    const facts = await admin.ask<Facts>(`select json_build_object(
      'user', quote_ident(rolname), 'isSuperuser', rolsuper, 'mayCreate', rolsuper or rolcreatedb,
      'version', current_setting('server_version_num')::int / 10000,
      'owner', datdba::regrole::text, 'isOwner', pg_has_role(datdba, 'usage'))
      from pg_roles left join pg_database on datname = ${literal(original.database)} where rolname = current_user`)
    if (facts.version < OLDEST) {
      throw new ContextError(
        `isolateDatabase needs PostgreSQL ${OLDEST} or later, and ${original.label} is on ${facts.version}. Upgrade the server.`,
      )
    }
    await admin.run(`select pg_advisory_lock(hashtextextended('${driver.prefixOf(original)}', 0))`)
    const source = {
      journal: new Journal(facts.isSuperuser),
      catalogs: await readCatalogs(admin, facts.isSuperuser),
      connect: open,
    }
    const origin: Origin = {
      original: new Original(original.database, source),
      owner: facts.owner ?? facts.user,
      connectToServer,
    }
    return new PostgresServer(original, host, facts, admin, source, origin)
  } catch (error) {
    await admin.close()
    throw error
  }
}

interface Listed extends driver.Listed {
  readonly mark: TemplateMark | undefined
}

class PostgresServer implements driver.Server {
  constructor(
    private readonly original: Address,
    private readonly host: driver.Host,
    private readonly facts: Facts,
    private readonly admin: Connection,
    private readonly source: Source,
    private readonly origin: Origin,
  ) {}

  async list(): Promise<Listed[]> {
    return (await this.#listAll()).filter(({ name }) => driver.COPY_NAME.test(name))
  }

  async create(mark: driver.Mark): Promise<driver.Copy> {
    this.#checkRights()
    const visits = await this.origin.original.visits(this.admin)
    const stamp = await this.origin.original.stamp()
    const hash = createHash('sha256').update(
      `${TEMPLATE_FORMAT} ${this.facts.user} ${stamp ?? randomUUID()}`,
    )
    const template = `${driver.prefixOf(this.original)}${hash.digest('hex').slice(0, 12)}template`
    if (!(await this.#listAll()).some(({ name }) => name === template))
      await this.#createTemplate(template)
    const clones = new Clones(this.origin, driver.newNameFor(this.original), mark, {
      template,
      stamp,
      visits,
    })
    try {
      await clones.create(this.admin)
      return await PostgresCopy.open(this.source, clones, this.host, true)
    } catch (error) {
      await this.drop(clones.copy).catch(() => {})
      throw error
    }
  }

  async reuse(name: string, mark: driver.Mark, isRecent: boolean): Promise<driver.Copy> {
    const basis = await this.#basisOf(name)
    if (!basis) throw new ContextError('An earlier release has made the copy.')
    const clones = new Clones(this.origin, name, mark, basis)
    if (!isRecent && (!basis.stamp || (await clones.isOutdated(this.admin))))
      throw new ContextError('The original may have changed.')
    return PostgresCopy.open(this.source, clones, this.host, false)
  }

  async mark(name: string, mark: driver.Mark): Promise<void> {
    await this.admin.run(commentOn(name, { ...mark, basis: await this.#basisOf(name) }))
  }

  async drop(name: string): Promise<void> {
    await dropDatabase(this.admin, name)
  }

  /** Drops the templates and spares that serve no copy any more. */
  async close(): Promise<void> {
    try {
      // Dropping a template waits for a spare that is still being made from it, which the second look finds.
      for (let look = 0; look < 2; look++) {
        const all = await this.#listAll()
        const live = all.filter(
          ({ name, mark, isInUse }) => driver.COPY_NAME.test(name) && (isInUse || !mark?.isKept),
        )
        const serves = (name: string): boolean =>
          live.some(
            (copy) => copy.mark?.basis?.template === name || familyOf(copy.name) === familyOf(name),
          )
        const unused = all.filter(
          ({ name, isInUse }) => !driver.COPY_NAME.test(name) && !isInUse && !serves(name),
        )
        if (unused.length === 0) break
        await dropAll(
          this.origin,
          unused.map(({ name }) => name),
        )
      }
    } finally {
      await this.admin.close()
    }
  }

  /** To a role that could not make them itself, the harness's databases are all in use. */
  async #listAll(): Promise<Listed[]> {
    const all = await this.admin.ask<(Listed & { comment: string | null })[]>(`array(
      select json_build_object('name', datname, 'comment', shobj_description(d.oid, 'pg_database'),
        'isInUse', not (${this.facts.mayCreate} and pg_has_role(datdba, 'usage'))
          or exists(select from pg_stat_activity where (datid = d.oid or application_name = d.datname) and ${IS_CLIENT}))
      from pg_database d where datconnlimit = ${MARKING_LIMIT} and starts_with(datname, '${driver.prefixOf(this.original)}'))`)
    return all.map(({ comment, ...each }) => ({ ...each, mark: driver.readMark(comment) }))
  }

  async #basisOf(copy: string): Promise<Basis | undefined> {
    return (await this.list()).find(({ name }) => name === copy)?.mark?.basis
  }

  #checkRights(): void {
    const { user, owner, mayCreate, isOwner } = this.facts
    if (!owner) throw driver.missingError(this.original)
    const grants = [
      !mayCreate && `ALTER ROLE ${user} CREATEDB;`,
      !isOwner && `ALTER DATABASE ${identifier(this.original.database)} OWNER TO ${user};`,
    ].filter(Boolean)
    if (grants.length === 0) return
    throw new ContextError(
      lines(
        `isolateDatabase needs a role that owns ${this.original.label} and may create databases, and ${user} is none.`,
        `Have a superuser run: ${grants.join(' ')}`,
        "Or call it with the owner's URL first. A second call with this URL then gives the same copy, for this role.",
      ),
    )
  }

  /** It gets its name last, so that one whose maker was killed is never used. */
  async #createTemplate(name: string): Promise<void> {
    const { admin } = this
    const unfinished = `${name}new`
    await this.drop(unfinished)
    for (const until = now() + CLOSING_MS; ; await admin.run('select pg_sleep(0.01)')) {
      // The server would wait longer, and would not say who is connected.
      const others = await this.#sessionsOnOriginal(IS_CLIENT)
      if (others.length === 0) break
      if (now() > until) throw this.#inUseError(others)
    }
    await admin
      .run(createDatabase(unfinished, this.original.database, this.origin.owner))
      .catch(async (error: unknown) => {
        // An extension's background worker is no client.
        const isInUse = error instanceof Refusal && error.code === '55006'
        throw isInUse ? this.#inUseError(await this.#sessionsOnOriginal('true')) : error
      })
    await prepareTemplate(this.source, unfinished)
    await admin.run(
      `alter database ${unfinished} allow_connections false`,
      `alter database ${unfinished} rename to ${name}`,
    )
  }

  #sessionsOnOriginal(where: string): Promise<string[]> {
    return this.admin.ask(`array(
      select format('process %s of %s', pid, coalesce(nullif(application_name, ''), usename, backend_type))
      from pg_stat_activity where datname = ${literal(this.original.database)} and ${where})`)
  }

  #inUseError(sessions: readonly string[]): Error {
    return new ContextError(
      lines(
        `PostgreSQL cannot copy ${this.original.label} while anyone is connected to it: ${printable(sessions.slice(0, 3).join(', '))}.`,
        'Close that connection. A `globalSetup` must end its own, and no client may be made before isolateDatabase has given the URL.',
      ),
    )
  }
}
