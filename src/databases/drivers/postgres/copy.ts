import { randomUUID } from 'node:crypto'
import { ContextError } from '../../../support/errors.js'
import { now, TimeoutError, withDeadline } from '../../../support/real-time.js'
import { ServerError, type Copy } from '../driver.js'
import { Schema, type Catalog } from './catalog.js'
import { readChanges, type Changes } from './changes.js'
import { hasChanged, mayHaveDdl, save, saveAside, type Checkpoint } from './checkpoint.js'
import { literal, Refusal, type Connection } from './connection.js'
import { FORMATS, INSTALL, JOURNAL, SAVED, STATE } from './install.js'
import { restoreAll, restoreRows } from './restore.js'

/** The level of a state that is set aside. */
const ASIDE = -1
/** How long background work may keep a rewind waiting for its locks. */
const LOCKED_MS = 5000
/** How long the server may take to say what has changed, before it counts as gone. */
const SILENT_MS = 10_000
/** How often a rewind goes on to undo what background work has written meanwhile. */
const MAX_ROUNDS = 5
/** After how many entries of the journal, and how many changes of the schema, dead rows are removed. */
const VACUUM_AFTER = { entries: 1000, schemas: 20 }

const SESSION = {
  ...FORMATS,
  // Turns off the application's triggers, rules and foreign keys.
  session_replication_role: 'replica',
  allow_system_table_mods: 'on',
  plan_cache_mode: 'force_generic_plan',
  xmloption: 'content',
  // Below `deadlock_timeout`, so that the harness gives way and never the application.
  lock_timeout: '200ms',
}

/** What a copy needs of its server. */
export interface Source {
  readonly catalogs: readonly Catalog[]
  connect(database: string): Promise<Connection>
  /** Changes whenever the original does. Undefined if the original takes no connections. */
  stamp(): Promise<string | undefined>
}

/** A copy whose triggers keep a journal of rows, so that a rewind costs as much as the change did. */
export class PostgresCopy implements Copy {
  readonly name: string
  readonly #source: Source
  readonly #schema: Schema
  readonly #holder = randomUUID()
  /** By level. The first is the state of the original. */
  readonly #checkpoints: Checkpoint[] = []
  readonly #sinceVacuum = { entries: 0, schemas: 0 }
  #connection!: Connection
  #stamp: string | undefined

  private constructor(source: Source, name: string) {
    this.#source = source
    this.#schema = new Schema(source.catalogs)
    this.name = name
  }

  /** Takes a database that has just been made from the original. */
  static install(source: Source, name: string, stamp: string | undefined): Promise<Copy> {
    const copy = new PostgresCopy(source, name)
    return copy.#open(async (connection) => {
      await connection.run(INSTALL, copy.#schema.install)
      const first = await save(connection, copy.#schema, 0)
      const values = [copy.#holder, stamp ?? '', JSON.stringify(first)]
      await connection.run(`insert into ${STATE} values (${values.map(literal).join()})`)
      copy.#checkpoints.push(first)
      copy.#stamp = stamp
    })
  }

  /** Takes a copy as its last worker has left it, killed or not. Rejects if that cannot be rewound. */
  static reopen(source: Source, name: string, isRecent: boolean): Promise<Copy> {
    const copy = new PostgresCopy(source, name)
    return copy.#open(async (connection) => {
      const state = await connection.run<{ stamp: string; checkpoint: string } | null>(
        `update ${STATE} s set holder = '${copy.#holder}' returning to_json(s) as json`,
      )
      if (!state || (!isRecent && state.stamp !== (await source.stamp())))
        throw new ContextError('The original has changed, or the server has crashed.')
      copy.#stamp = state.stamp
      copy.#checkpoints.push(JSON.parse(state.checkpoint) as Checkpoint)
      await copy.#forgetAbove(0)
      await copy.#restore(true)
      await connection.run(`vacuum ${JOURNAL}, ${SAVED}`)
    })
  }

  get #level(): number {
    return this.#checkpoints.length - 1
  }

  get #last(): Checkpoint {
    return this.#checkpoints.at(-1) as Checkpoint
  }

  async checkpoint(): Promise<boolean> {
    return this.#despiteLocks(async () => {
      const changes = await this.#read()
      const connection = this.#connection
      const last = this.#last
      const changed = await hasChanged(connection, this.#schema, this.#level, last, changes)
      if (!changed) {
        // Rows that were written back as they were may have moved.
        if (changes.journal.length > 0) await this.#restore(false)
        return false
      }
      const since = { last, changes, relations: changed.relations }
      this.#checkpoints.push(await save(connection, this.#schema, this.#level + 1, since))
      return true
    })
  }

  async rewind(depth: number): Promise<void> {
    const isDeeper = depth < this.#level
    if (isDeeper) {
      // This ends an open transaction, and finds a lost connection, before anything is forgotten.
      await this.#read()
      await this.#forgetAbove(depth)
    }
    await this.#restore(isDeeper)
    const counts = this.#sinceVacuum
    if (counts.entries >= VACUUM_AFTER.entries)
      await this.#connection.run(`vacuum ${JOURNAL}, ${SAVED}`)
    if (counts.schemas >= VACUUM_AFTER.schemas) await this.#connection.run(this.#schema.vacuum)
    counts.entries %= VACUUM_AFTER.entries
    counts.schemas %= VACUUM_AFTER.schemas
  }

  async setAside(): Promise<() => Promise<void>> {
    await this.#read()
    const aside = await this.#despiteLocks(() => saveAside(this.#connection, this.#schema, ASIDE))
    return async () => {
      await this.#read()
      await this.#despiteLocks(() => restoreAll(this.#connection, this.#schema, ASIDE, aside))
    }
  }

  async isOutdated(): Promise<boolean> {
    return !this.#stamp || this.#stamp !== (await this.#source.stamp())
  }

  async #open(prepare: (connection: Connection) => Promise<void>): Promise<this> {
    const connection = (this.#connection = await this.#source.connect(this.name))
    try {
      await connection.configure(SESSION)
      await connection.run(`set context_harness.rewinding = on`)
      await prepare(connection)
      connection.unref()
      return this
    } catch (error) {
      await connection.close()
      throw error
    }
  }

  /** A test of reconnecting may have ended all connections, so a lost one is opened again. */
  async #read(): Promise<Changes> {
    const read = (): Promise<Changes> =>
      readChanges(this.#connection, this.#last.sequences, this.#schema.fingerprint)
    try {
      return await withDeadline(read(), SILENT_MS)
    } catch (error) {
      if (error instanceof TimeoutError) this.#connection.destroy()
      if (this.#connection.isOpen) throw error
      await this.#open(async (connection) => {
        if ((await connection.ask(`select holder from ${STATE}`)) !== this.#holder) throw error
      }).catch(() =>
        Promise.reject(
          error instanceof TimeoutError
            ? new ServerError('the server has stopped answering')
            : error,
        ),
      )
      return read()
    }
  }

  /** Puts what the later checkpoints have changed back into the journal. */
  async #forgetAbove(level: number): Promise<void> {
    const hadDdl = await this.#connection.run<boolean>(
      ...this.#schema.forgetAbove(level),
      `with later as (delete from ${SAVED} where level > ${level} returning *), moved as (
        insert into ${JOURNAL} select rel, sign, tid, entry from later
        where sign = 0 or rel not in (select rel from later where sign = 0)
      ) select to_json(exists(select from later where rel = 0)) as json`,
    )
    this.#checkpoints.length = level + 1
    if (hadDdl) await this.#connection.forgetPrepared()
  }

  async #restore(isDeeper: boolean): Promise<void> {
    for (let round = 0, isDone = false; !isDone && round < MAX_ROUNDS; round++) {
      isDone = await this.#despiteLocks(async () => {
        const changes = await this.#read()
        const last = this.#last
        for (const { entries } of changes.journal) this.#sinceVacuum.entries += entries.length
        if (!mayHaveDdl(last, changes))
          return restoreRows(this.#connection, this.#level, last, changes, isDeeper)
        this.#sinceVacuum.schemas++
        return restoreAll(this.#connection, this.#schema, this.#level, last)
      })
    }
  }

  async #despiteLocks<T>(work: () => Promise<T>): Promise<T> {
    for (const until = now() + LOCKED_MS; ;) {
      try {
        return await work()
      } catch (error) {
        const isLocked = error instanceof Refusal && /^(55P03|40P01)$/.test(error.code)
        if (!isLocked || now() > until) throw error
      }
    }
  }
}
