import { randomUUID } from 'node:crypto'
import { getOrCreate } from '../../../support/collections.js'
import { TimeoutError, withDeadline } from '../../../support/real-time.js'
import { SchemaChangedError, ServerError } from '../driver.js'
import { maintenanceOf, rowsOf, stampOf, type Catalog } from './catalogs.js'
import { literal, Refusal, type Connection, type Row } from './connection.js'
import { FORMATS, KIND, type Journal } from './journal.js'
import { readNewest, type Newest } from './new-objects.js'
import { RowChanges } from './row-changes.js'
import {
  alarmFor,
  NO_READING,
  readAgain,
  stampIn,
  withUnseenRows,
  type Reading,
} from './schema-watch.js'
import {
  completed,
  positionsOf,
  readSequences,
  type Positions,
  type Sequence,
} from './sequences.js'
import { IS_APPLICATIONS, readOthersTables, watchTables, type Table } from './tables.js'
import { OPEN_TRANSACTIONS, waitFor } from './transactions.js'
import { Upkeep } from './upkeep.js'

/** How long the server may take to say what has changed, before it counts as gone. */
const SILENT_MS = 10_000
/** How many entries are taken at once, and after how many the journal's dead rows are removed. */
const BATCH = 20_000
const VACUUM_AFTER = 1000

const SESSION = {
  ...FORMATS,
  plan_cache_mode: 'force_generic_plan',
  xmloption: 'content',
  stats_fetch_consistency: 'none',
  // Below `deadlock_timeout`, so that the harness gives way and never the application.
  lock_timeout: '200ms',
}

/** An index or a check may call a function that only the application's own `search_path` would find. */
const SEARCH_PATH = `reset search_path; select set_config('search_path', concat_ws(',', nullif(current_setting('search_path'), ''), (
  select string_agg(quote_ident(nspname), ',' order by oid) from pg_namespace where nspname !~ '^pg_')), false)`

/** The objects of a schema that the harness reads or writes. */
export interface Shape {
  readonly tables: Readonly<Record<number, Table>>
  /** The names of the tables that have no journal. */
  readonly othersTables: readonly string[]
  readonly sequences: readonly Sequence[]
  /** The ids of all its tables, indexes, views and the like. */
  readonly relations: readonly number[]
  readonly newest: Newest
}

export const NO_SHAPE: Shape = {
  tables: {},
  othersTables: [],
  sequences: [],
  relations: [],
  newest: {},
}

/** What a tracker needs of its server. */
export interface Source {
  readonly journal: Journal
  readonly catalogs: readonly Catalog[]
  connect(database: string, settings?: Record<string, string>): Promise<Connection>
}

/** The harness's connection to a copy, and all that it has seen change there. */
export class Tracker {
  /** The rows that have changed since the last checkpoint. */
  readonly changes = new RowChanges()
  readonly upkeep: Upkeep
  readonly #source: Source
  readonly #name: string
  readonly #holder = randomUUID()
  /** By a shape's sequences, since the text is long. */
  readonly #queries = new WeakMap<object, Queries>()
  readonly #truncated = new Set<string>()
  #connection!: Connection
  #reading = NO_READING
  /** The alarm's value when the catalogs were last read. */
  #alarm: string | undefined
  #isOutOfDate = false
  #sinceVacuum = 0
  #othersEntries = 0

  private constructor(source: Source, name: string) {
    this.#source = source
    this.#name = name
    this.upkeep = new Upkeep(source.journal)
  }

  static async open(source: Source, name: string): Promise<Tracker> {
    const tracker = new Tracker(source, name)
    await tracker.connect()
    return tracker
  }

  get connection(): Connection {
    return this.#connection
  }

  get reading(): Reading {
    return this.#reading
  }

  /** Whether the catalogs may have changed since `reading`. */
  get isOutOfDate(): boolean {
    return this.#isOutOfDate
  }

  /** How many rows it has seen other sessions add or remove. */
  get othersEntries(): number {
    return this.#othersEntries
  }

  /** Is told that the journal could not be read, as when it has been dropped. */
  loseTrack(error: unknown): void {
    if (!(error instanceof SchemaChangedError)) throw error
    this.#reading = withUnseenRows(this.#reading)
  }

  /** Takes the journal over. Resolves to what its last holder has left with `leave`, if it has. */
  async resume<T>(): Promise<T | undefined> {
    const [[[seal = ''] = []] = []] = await this.#connection.run(
      ...this.#source.journal.seal(literal(this.#holder)),
    )
    if (!seal.startsWith('{')) return undefined
    const { left, reading } = JSON.parse(seal) as { left: T; reading: Reading }
    this.#reading = reading
    return left
  }

  /** Lets another tracker go on from here. What is written meanwhile stays in the journal for that one. */
  async leave(left: object): Promise<void> {
    const seal = JSON.stringify({ left, reading: this.#reading })
    await this.#connection.run(...this.#source.journal.seal(literal(seal)))
  }

  /** Has the journal follow every table that is there now, and describes the schema. */
  async watchAll(): Promise<Shape> {
    const connection = this.#connection
    const { journal, catalogs } = this.#source
    const tables = await watchTables(connection, journal)
    await connection.run(...journal.seal(literal(this.#holder)), SEARCH_PATH)
    const shape = {
      tables: Object.fromEntries(tables.map((table) => [table.oid, table])),
      othersTables: await readOthersTables(connection, tables),
      sequences: await readSequences(connection),
      relations: await connection.ask<number[]>(
        `array(select oid::bigint from pg_class c where relkind <> 't' and ${IS_APPLICATIONS})`,
      ),
      newest: await readNewest(connection, catalogs),
    }
    await this.readCatalogs(shape)
    return shape
  }

  /** Finds all changes, and resolves to where the sequences stand. */
  async read(shape: Shape): Promise<Positions> {
    const positions = await this.readRows(shape)
    if (this.#isOutOfDate) await this.readCatalogs(shape)
    return positions
  }

  /** The first part of that, in one round trip. It waits for the transactions that are under way. */
  async readRows(shape: Shape): Promise<Positions> {
    let facts = await this.#take(shape).catch((error: unknown) => this.#takeAgain(shape, error))
    if (facts.open.length > 0) {
      await waitFor(this.#connection, facts.open)
      facts = await this.#take(shape)
    }
    while (facts.hasMore) facts = await this.#take(shape)
    if (facts.seal !== this.#holder) this.#reading = withUnseenRows(this.#reading)
    this.#isOutOfDate ||=
      facts.alarm !== this.#alarm ||
      facts.stamp !== stampIn(this.#reading, this.#queriesFor(shape).scanned)
    return completed(this.#connection, shape.sequences, facts.positions)
  }

  /** Sends statements of the harness's own. Resolves to the rows that others have written meanwhile, still to be absorbed. */
  async write(statements: readonly string[]): Promise<RowChanges> {
    const take = this.#connection.execute(this.#source.journal.take('all'))
    const entries = (await this.#connection.run(...statements, take)).at(-1) ?? []
    const others = new RowChanges()
    for (const entry of entries) this.#note(entry, entry[4] === 't' ? this.changes : others)
    return others
  }

  /** A caller who knows what has changed can name the catalogs. */
  async readCatalogs(shape: Shape, isWanted?: (catalog: Catalog) => boolean): Promise<void> {
    const connection = this.#connection
    const { catalogs, alarm } = this.#queriesFor(shape)
    const [[[value] = []] = []] = await connection.run(connection.execute(alarm))
    const wanted = isWanted ? catalogs.filter(isWanted) : catalogs
    this.#reading = await readAgain(connection, wanted, this.#reading, this.#truncated)
    this.#truncated.clear()
    this.#alarm = value
    if (!isWanted) this.#isOutOfDate = false
  }

  async vacuumIfDue(): Promise<void> {
    if (this.#sinceVacuum < VACUUM_AFTER) return
    this.#sinceVacuum = 0
    await this.#connection.run(`vacuum (skip_locked) ${this.#source.journal.table}`)
  }

  async connect(): Promise<void> {
    // Turns off the application's triggers, rules and foreign keys, which an owner has to work around.
    const role = this.#source.journal.isSuperuser && { session_replication_role: 'replica' }
    this.#connection = await this.#source.connect(this.#name, { ...SESSION, ...role })
    await this.#connection.run(SEARCH_PATH)
    this.#connection.unref()
  }

  async #take(shape: Shape): Promise<Facts> {
    const connection = this.#connection
    const queries = this.#queriesFor(shape)
    // The sessions come first, so that a write which commits meanwhile is seen there or in the journal.
    const running = connection.run(
      connection.execute(OPEN_TRANSACTIONS),
      connection.execute(queries.alarm),
      connection.execute(queries.facts),
      connection.execute(this.#source.journal.take(BATCH)),
    )
    const [open = [], [[alarm] = []] = [], [facts = []] = [], entries = []] = await withDeadline(
      running,
      SILENT_MS,
    ).catch((error: unknown) => {
      if (error instanceof TimeoutError) connection.destroy()
      throw error
    })
    const [positions = '', stamp = '', seal = ''] = facts
    for (const entry of entries) this.#note(entry, this.changes)
    return {
      open: open.flat(),
      positions: JSON.parse(positions) as Positions,
      alarm,
      stamp,
      seal,
      hasMore: entries.length === BATCH,
    }
  }

  /** An open transaction may hold a lock, and a test of reconnecting may have ended all connections. */
  async #takeAgain(shape: Shape, error: unknown): Promise<Facts> {
    if (error instanceof TimeoutError) throw new ServerError('the server has stopped answering')
    if (error instanceof Refusal) {
      // A sequence, or the journal itself, has been dropped.
      if (!error.isLocked) throw new SchemaChangedError()
      const [open = []] = await this.#connection.run(OPEN_TRANSACTIONS)
      await waitFor(this.#connection, open.flat())
    } else {
      await this.connect().catch(() => Promise.reject(error))
      // Another worker may have taken the copy meanwhile, with its journal.
      if ((await this.#connection.ask(this.#source.journal.sealText)) !== this.#holder) throw error
    }
    return this.#take(shape)
  }

  #note([table, kind, tid = '', text = '', isOwn]: Row, changes: RowChanges): void {
    this.#sinceVacuum++
    if (Number(kind) === KIND.ddl) this.#isOutOfDate ||= isOwn !== 't'
    else if (Number(kind) === KIND.truncated) {
      this.#truncated.add(text)
      this.upkeep.forget(Number(table))
    } else {
      if (isOwn !== 't') this.#othersEntries++
      changes.note(Number(table), tid, text, Number(kind))
      this.upkeep.note(Number(table), tid, text, Number(kind) === KIND.added)
    }
  }

  #queriesFor(shape: Shape): Queries {
    return getOrCreate(this.#queries, shape.sequences, () => {
      const { sealText, isSuperuser } = this.#source.journal
      const catalogs = [
        ...this.#source.catalogs,
        ...shape.othersTables.map(rowsOf),
        ...maintenanceOf(Object.values(shape.tables)),
      ]
      const scanned = catalogs.filter((each) => (isSuperuser ? each.isSilent : !each.isOfRelations))
      const facts = `select ${positionsOf(shape.sequences)}, ${stampOf(scanned)}, ${sealText}`
      return { catalogs, scanned, facts, alarm: alarmFor(shape.relations) }
    })
  }
}

interface Queries {
  readonly catalogs: readonly Catalog[]
  /** Those that each rewind looks at. The alarm, or a superuser's event trigger, tells of the others. */
  readonly scanned: readonly Catalog[]
  readonly facts: string
  readonly alarm: string
}

interface Facts {
  readonly open: readonly string[]
  readonly positions: Positions
  readonly alarm: string | undefined
  readonly stamp: string
  readonly seal: string
  readonly hasMore: boolean
}
