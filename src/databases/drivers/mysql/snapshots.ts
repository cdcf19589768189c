import {
  GRACE_MS,
  LeftOpenError,
  noticeSlowSeed,
  SchemaChangedError,
  type Host,
} from '../driver.js'
import { SLOW_TO_REFILL } from '../hashes.js'
import type { Snapshots } from '../snapshot-copy.js'
import { identifier, literal, Refusal, type Connection } from './connection.js'
import { refuseReferences } from './references.js'
import { allOf, countIn, isVersioned, Rows } from './rows.js'
import {
  createParts,
  keyOf,
  listParts,
  readOptions,
  readSchema,
  type Part,
  type Schema,
} from './schema.js'

const EMPTY = '0 0'
const LOCK_TIMEOUT = 1205

interface State {
  /** The database's own settings. Undefined if it has been dropped. */
  readonly options: string | undefined
  readonly schema: Schema
  /** For each table, by key: the number of its rows, and their hash. */
  readonly hashes: ReadonlyMap<string, string>
}

interface Snapshot extends State {
  /** For each table that has rows, by key: the temporary table that they are saved in. */
  readonly saved: ReadonlyMap<string, string>
}

const FULL_TEXT = /,\n +(FULLTEXT .*?)(?=,?\n)/g

const fullTextIndexesOf = ({ kind, definition }: Part): string[] =>
  kind === 'TABLE' ? Array.from(definition.matchAll(FULL_TEXT), ([, index = '']) => index) : []

const tablesIn = (schema: Schema): Part[] =>
  [...schema.values()].filter(({ kind }) => kind === 'TABLE')

/** It compares whole states, since no trigger hears of `TRUNCATE`, of DDL, or of a foreign key's cascade. */
export class MysqlSnapshots implements Snapshots<Snapshot> {
  readonly #connection: Connection
  readonly #host: Host
  readonly #original: string
  readonly #copy: string
  readonly #rows: Rows
  /** The server may show a definition in other words than it was created in. This leads back to those. */
  readonly #createdAs = new Map<string, string>()
  #tablesSaved = 0

  constructor(connection: Connection, host: Host, original: string, copy: string) {
    this.#connection = connection
    this.#rows = new Rows(connection)
    this.#host = host
    this.#original = original
    this.#copy = copy
  }

  async ofOriginal(): Promise<Snapshot> {
    const state = await this.#read(this.#original)
    const [[server] = []] = await this.#connection.ask(
      `select concat_ws(' ', @@hostname, @@port, @@datadir)`,
    )
    const columns = this.#rows.columnNames
    refuseReferences({ server: server ?? '', name: this.#original, schema: state.schema, columns })
    return this.#save(this.#original, state)
  }

  async ofCopy(last: Snapshot): Promise<Snapshot | undefined> {
    const state = await this.#read(this.#copy)
    return this.#equals(state, last) ? undefined : this.#save(this.#copy, state, last)
  }

  async restore({ options, schema, hashes, saved }: Snapshot): Promise<void> {
    const state = await this.#read(this.#copy)
    if (state.options !== options) throw new SchemaChangedError()
    const isRemade = (part: Part): boolean => {
      const key = keyOf(part)
      if (!this.#isAlike(state.schema.get(key), schema.get(key))) return true
      // A full-text index remembers deleted rows, and they count in its scores.
      const hasFullText = fullTextIndexesOf(part).length > 0
      if (hasFullText && (state.schema.get(key)?.isWritten || hasOtherRows(part))) return true
      // A sequence's row says nothing of the values in its cache, and a delete only adds to a table's history.
      return (
        part.kind === 'TABLE' &&
        part.detail !== 'BASE TABLE' &&
        (part.detail === 'SEQUENCE' || hasOtherRows(part))
      )
    }
    const hasOtherRows = (table: Part): boolean =>
      state.hashes.get(keyOf(table)) !== hashes.get(keyOf(table))
    const refilled = tablesIn(schema).filter((table) => isRemade(table) || hasOtherRows(table))
    if (refilled.some((table) => countIn(state.hashes.get(keyOf(table))) > SLOW_TO_REFILL))
      noticeSlowSeed(this.#host, 'MySQL table that tests write to', `${SLOW_TO_REFILL} rows`)
    // No trigger can be turned off, and those of a table keep their order only if all are made again.
    const triggers = [...schema.values(), ...state.schema.values()].filter(
      ({ kind }) => kind === 'TRIGGER',
    )
    const bare = new Set([
      ...refilled.map(({ name }) => name),
      ...triggers.filter(isRemade).map(({ detail }) => detail),
    ])
    const isGone = (part: Part): boolean =>
      part.kind === 'TRIGGER' ? bare.has(part.detail) : isRemade(part)
    const made = [...schema.values()].filter(isGone)
    const renumbered = tablesIn(schema).filter((table) => {
      const found = isRemade(table) ? '1' : state.schema.get(keyOf(table))?.nextId
      return found !== table.nextId
    })
    const statements = [
      ...[...state.schema.values()]
        .filter(isGone)
        .reverse()
        .map((part) => `drop ${keyOf(part)}`),
      ...made
        .filter(({ kind }) => kind === 'TABLE')
        .map(({ definition }) => definition.replace(FULL_TEXT, '')),
      ...(refilled.some(isVersioned) ? ['set system_versioning_insert_history = 1'] : []),
      ...(refilled.length > 0 ? ['begin'] : []),
      ...refilled.flatMap((table) => {
        const names = this.#rows.columnsOf(table)
        const from = saved.get(keyOf(table))
        return [
          isRemade(table) ? '' : `delete from ${identifier(table.name)}`,
          from
            ? `insert into ${identifier(table.name)} (${names}) select ${names} from ${from}`
            : '',
        ]
      }),
      ...(refilled.length > 0 ? ['commit'] : []),
      // Added after the rows, they have the server forget that the harness has written. `ALTER TABLE … FORCE`
      // would too, but on a table with such an index it crashes MySQL 9.6.
      ...made.flatMap((table) =>
        fullTextIndexesOf(table).map(
          (index) => `alter table ${identifier(table.name)} add ${index}`,
        ),
      ),
      ...renumbered.map(
        ({ name, nextId }) => `alter table ${identifier(name)} auto_increment = ${nextId}`,
      ),
    ]
    if (statements.length > 0) await this.#connection.run(...statements)
    if (made.length === 0) return
    await createParts(
      this.#connection,
      made.filter(({ kind }) => kind !== 'TABLE'),
    )
    for (const [key, { definition }] of await readSchema(this.#connection, this.#copy, made))
      this.#createdAs.set(definition, this.#wordsOf(schema.get(key) as Part))
  }

  async clear({ options }: Snapshot): Promise<void> {
    const name = identifier(this.#copy)
    await this.#connection.run(`alter database ${name} read only = 0`).catch(() => {})
    await this.#connection.run(
      `drop database if exists ${name}`,
      `create database ${name} ${options ?? ''}`,
    )
  }

  seededIn({ schema, saved }: Snapshot): string[] {
    return [...saved.keys()].map((key) => schema.get(key)?.name ?? '')
  }

  async forget(gone: readonly Snapshot[], staying: readonly Snapshot[]): Promise<void> {
    const tables = new Set(gone.flatMap(({ saved }) => [...saved.values()]))
    for (const { saved } of staying) for (const table of saved.values()) tables.delete(table)
    if (tables.size > 0) await this.#connection.run(`drop temporary table ${[...tables].join()}`)
  }

  async isCurrent(first: Snapshot): Promise<boolean> {
    return this.#equals(await this.#read(this.#original), first)
  }

  #wordsOf({ definition }: Part): string {
    return this.#createdAs.get(definition) ?? definition
  }

  #isAlike(one: Part | undefined, other: Part | undefined): boolean {
    if (!one || !other) return false
    return (
      this.#wordsOf(one) === this.#wordsOf(other) &&
      one.mode === other.mode &&
      one.position === other.position
    )
  }

  #equals(state: State, { options, schema, hashes }: State): boolean {
    const isSame = ([key, part]: [string, Part]): boolean => {
      const found = state.schema.get(key)
      return (
        this.#isAlike(found, part) &&
        found?.nextId === part.nextId &&
        state.hashes.get(key) === hashes.get(key)
      )
    }
    return (
      state.options === options && state.schema.size === schema.size && [...schema].every(isSame)
    )
  }

  /** Leaves the connection in that database. */
  async #read(database: string): Promise<State> {
    const shown = await readOptions(this.#connection, database)
    if (shown === undefined) return { options: shown, schema: new Map(), hashes: new Map() }
    const parts = await listParts(this.#connection, database)
    const tables = parts
      .filter(({ kind }) => kind === 'TABLE')
      .map(({ name }) => `${identifier(name)} write`)
    const isCopy = database === this.#copy
    const schema = await readSchema(
      this.#connection,
      database,
      parts,
      `use ${identifier(database)}`,
      // This waits for each transaction that has used a table.
      isCopy && tables.length > 0
        ? `set lock_wait_timeout = ${GRACE_MS / 1000}; lock tables ${tables.join()}; unlock tables; set lock_wait_timeout = 10`
        : '',
    ).catch((error: unknown) => this.#endTransactions(error))
    // A copy of an original that is read-only is not.
    const options = isCopy ? shown : shown.replace(' /* READ ONLY = 1 */', '')
    return { options, schema, hashes: await this.#rows.hash(database, tablesIn(schema)) }
  }

  async #endTransactions(error: unknown): Promise<never> {
    if (!(error instanceof Refusal) || error.errno !== LOCK_TIMEOUT) throw error
    const open = await this.#connection.ask(`select id from information_schema.processlist
      where db = ${literal(this.#copy)} and id <> connection_id() and (command <> 'Sleep' and time >= 1
        or id in (select trx_mysql_thread_id from information_schema.innodb_trx))`)
    for (const [id] of open) await this.#connection.run(`kill ${id}`).catch(() => {})
    throw open.length > 0 ? new LeftOpenError('a transaction open or a query running') : error
  }

  /** Temporary tables are in no listing, and go with the connection. */
  async #save(database: string, state: State, last?: Snapshot): Promise<Snapshot> {
    const saved = new Map<string, string>()
    const statements: string[] = []
    for (const table of tablesIn(state.schema)) {
      const key = keyOf(table)
      const isSame =
        last?.hashes.get(key) === state.hashes.get(key) &&
        this.#isAlike(last?.schema.get(key), table)
      if (state.hashes.get(key) === EMPTY) continue
      const name =
        (isSame && last?.saved.get(key)) ||
        `${identifier(this.#copy)}.harness_saved_${++this.#tablesSaved}`
      saved.set(key, name)
      if (!isSame)
        statements.push(
          `create temporary table ${name} select ${this.#rows.columnsOf(table)} from ${allOf(database, table)}`,
        )
    }
    await this.#connection.run(...statements)
    return { ...state, saved }
  }
}
