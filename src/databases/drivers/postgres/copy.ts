import { groupBy } from '../../../support/collections.js'
import { SchemaChangedError, ServerError, type Copy, type Host } from '../driver.js'
import { Clients } from './clients.js'
import type { Clones, Unused } from './clones.js'
import { literal } from './connection.js'
import { pageOf, RowChanges, slotOf } from './row-changes.js'
import { differingCatalogs, differingViews } from './schema-watch.js'
import { differing, setSequences, type Positions } from './sequences.js'
import { MANY_ROWS, type Table } from './tables.js'
import { NO_SHAPE, Tracker, type Shape, type Source } from './tracker.js'
import { despiteLocks, undoRows, undoSchema, type State } from './undo.js'
import { findRows } from './writes.js'

interface Checkpoint extends State {
  /** How its rows differ from those of the checkpoint below. */
  readonly changes: RowChanges
}

/** Past the end of any table. */
const FAR_PAGE = 2 ** 31

/** Adds the journal to a database that has just been made from the original, so that it can be cloned. */
export async function prepareTemplate(source: Source, name: string): Promise<void> {
  const tracker = await Tracker.open(source, name)
  try {
    const shape = await tracker.watchAll()
    await tracker.read(shape)
    await tracker.leave({ shape, reading: tracker.reading, positions: {} } satisfies State)
  } finally {
    await tracker.connection.close()
  }
}

/** A copy whose triggers keep a journal of rows, so that a rewind costs as much as the change did. */
export class PostgresCopy implements Copy {
  readonly name: string
  readonly #source: Source
  readonly #clones: Clones
  readonly #clients: Clients
  /** The first is the state of the original. */
  #checkpoints: Checkpoint[] = []
  #tracker!: Tracker

  private constructor(source: Source, clones: Clones, host: Host) {
    this.name = clones.copy
    this.#source = source
    this.#clones = clones
    this.#clients = new Clients(this.name, host)
  }

  /** Takes a new clone of the template, or a copy as its last worker has left it, killed or not. */
  static async open(source: Source, clones: Clones, host: Host, isNew: boolean): Promise<Copy> {
    const copy = new PostgresCopy(source, clones, host)
    try {
      if (isNew) await copy.#resume(true)
      else {
        await copy
          .#resume(false)
          .then(() => copy.rewind(0, ''))
          .catch(() => copy.replace(0, ''))
      }
      clones.noteTaken()
      return copy
    } catch (error) {
      copy.#tracker?.connection.destroy()
      throw error
    }
  }

  get seeded(): string[] {
    const { tables } = (this.#checkpoints[0] as Checkpoint).shape
    return Object.values(tables).flatMap(({ name, rows }) =>
      rows > 0 ? name.slice(name.indexOf('.') + 1) : [],
    )
  }

  get hasStrandedClient(): boolean {
    return this.#clients.hasStranded
  }

  /** Rows can be written again, but nothing records the DDL that has made a schema. */
  get restorable(): number {
    const [first, ...later] = this.#checkpoints as [Checkpoint, ...Checkpoint[]]
    const index = later.findIndex(
      (each) => differingCatalogs(each.reading, first.reading).length > 0,
    )
    return index < 0 ? later.length : index
  }

  checkpoint(): Promise<boolean> {
    return despiteLocks(async () => {
      const tracker = this.#tracker
      const last = this.#checkpoints.at(-1) as Checkpoint
      let positions = await tracker.read(last.shape).catch((error: unknown) => {
        if (!(error instanceof SchemaChangedError)) throw error
      })
      let { shape } = last
      if (!positions || differingCatalogs(tracker.reading, last.reading).length > 0) {
        await tracker.read(NO_SHAPE).catch((error: unknown) => tracker.loseTrack(error))
        shape = await tracker.watchAll()
        positions = await tracker.read(shape)
      } else if (this.#isAt(last, positions)) {
        // Rows that were written back as they were may have moved.
        await this.#undoRows(last, positions)
        return false
      } else shape = resized(shape, tracker.changes)

      // A session must hold no values from before the checkpoint, or using those would go unseen.
      const { sequences } = shape
      const moved =
        sequences === last.shape.sequences
          ? differing(sequences, positions, last.positions)
          : sequences
      const resets = setSequences(
        tracker.connection,
        moved.filter(({ isCached }) => isCached),
        positions,
      )
      if (resets.length > 0) await tracker.connection.run(...resets)
      const changes = new RowChanges()
      changes.absorb(tracker.changes)
      this.#checkpoints.push({ shape, reading: tracker.reading, positions, changes })
      return true
    })
  }

  async rewind(depth: number, culprit: string): Promise<void> {
    const tracker = this.#tracker
    const target = this.#checkpoints[depth] as Checkpoint
    for (const { changes } of this.#checkpoints.splice(depth + 1)) tracker.changes.absorb(changes)
    await despiteLocks(async () => {
      const positions = await tracker.readRows(target.shape)
      const dropped = await undoSchema(tracker, this.#source, target)
      await this.#clients.endThoseThatPrepared(
        dropped,
        `${culprit} made a table, a type or a function and prepared a statement on it. The harness has dropped that object`,
      )
      await this.#undoRows(target, positions)
    })
  }

  replace(depth: number, cause: string): Promise<void> {
    const wanted = this.#checkpoints.slice(1, depth + 1)
    return this.#clients.without(cause, async () => {
      await this.#clones.replace(this.#unused(() => this.#resume(true)))
      try {
        for (const checkpoint of wanted) await this.#bringBack(checkpoint)
      } catch (error) {
        // `restorable` now tells how far it came.
        if (!this.#tracker.connection.isOpen) throw error
      }
    })
  }

  /** Clones the copy, for which nobody may be connected to it. */
  async setAside(cause: string): Promise<() => Promise<void>> {
    await this.#tracker.read(NO_SHAPE)
    const unused = this.#unused(() => this.#tracker.connect())
    await this.#clients.without(cause, () => this.#clones.setAside(unused))
    return () => this.#clients.without(cause, () => this.#clones.bringBack(unused))
  }

  async release(isKept: boolean): Promise<void> {
    if (isKept) return void (await this.#tracker.connection.run(this.#source.journal.uninstall))
    if (this.#checkpoints.length > 1 || this.#tracker.changes.changedTables().length > 0)
      await this.rewind(0, 'the worker')
    const { shape, reading, positions } = this.#checkpoints[0] as Checkpoint
    await this.#tracker.leave({ shape, reading, positions } satisfies State)
  }

  async isOutdated(): Promise<boolean> {
    if (!this.#tracker.connection.isOpen) await this.#tracker.connect()
    return this.#clones.isOutdated(this.#tracker.connection)
  }

  async #resume(isNew: boolean): Promise<void> {
    const tracker = (this.#tracker = await Tracker.open(this.#source, this.name))
    const first = await tracker.resume<State>()
    if (!first) throw new ServerError('its last worker has not left it in a known state')
    if (isNew) await tracker.readCatalogs(first.shape, ({ isShared }) => isShared === true)
    const reading = isNew ? tracker.reading : first.reading
    this.#checkpoints = [{ ...first, reading, changes: new RowChanges() }]
  }

  #unused(reconnect: () => Promise<void>): Unused {
    return async (work) => {
      await this.#disconnect()
      await work()
      await reconnect()
    }
  }

  /** A prepared transaction outlives its session, and would keep the database from being renamed. */
  async #disconnect(): Promise<void> {
    const connection = this.#tracker?.connection
    if (!connection?.isOpen) return
    const [prepared = []] = await connection.run(
      'select gid from pg_prepared_xacts where database = current_database()',
    )
    for (const [id = ''] of prepared) await connection.run(`rollback prepared ${literal(id)}`)
    void connection.close()
  }

  #isAt({ shape, reading, positions }: Checkpoint, found: Positions): boolean {
    const { changes, reading: now } = this.#tracker
    return (
      changes.changedTables().length === 0 &&
      differing(shape.sequences, found, positions).length === 0 &&
      differingViews(now, reading).length === 0
    )
  }

  async #undoRows(target: Checkpoint, positions: Positions): Promise<void> {
    const { changes } = this.#tracker
    await undoRows(this.#tracker, target, positions)
    // What background work has just written is left for the next rewind.
    if (changes.changedTables().length > 0) return
    // The rows of a checkpoint must be found at their new places when it ends.
    ;(target === this.#checkpoints[0] ? new RowChanges() : target.changes).absorb(changes)
  }

  /** To the tracker, the new copy is one that has strayed from the checkpoint, so an undo brings that back. */
  async #bringBack(old: Checkpoint): Promise<void> {
    const tracker = this.#tracker
    const changes = new RowChanges()
    const note = (oid: number, tid: string, text: string, sign: number): void => {
      changes.note(oid, tid, text, sign)
      tracker.changes.note(oid, tid, text, -sign)
    }
    for (const [oid, { added, removed }] of old.changes.changedTables()) {
      for (const { tid, text } of added)
        note(oid, `(${FAR_PAGE + pageOf(tid)},${slotOf(tid)})`, text, 1)
      if (removed.length === 0) continue
      const texts = removed.map(({ text }) => text)
      const [rows = []] = await tracker.connection.run(
        findRows(old.shape.tables[oid] as Table, texts),
      )
      const byText = groupBy(rows, ([, text = '']) => text)
      for (const text of texts) {
        const [tid] = byText.get(text)?.shift() ?? []
        if (!tid) throw new ServerError('a row of the original is missing')
        note(oid, tid, text, -1)
      }
    }
    const { contents } = (this.#checkpoints[0] as Checkpoint).reading
    const checkpoint = { ...old, reading: { ...old.reading, contents }, changes }
    await this.#undoRows(checkpoint, await tracker.read(old.shape))
    this.#checkpoints.push(checkpoint)
  }
}

/** The same shape, with the sizes that its tables have after some changes. */
function resized(shape: Shape, changes: RowChanges): Shape {
  const tables = { ...shape.tables }
  for (const [oid, { added, removed }] of changes.changedTables()) {
    const table = tables[oid]
    if (!table) continue
    const rows = table.rows < MANY_ROWS ? table.rows + added.length - removed.length : table.rows
    const last = added.at(-1)
    tables[oid] = { ...table, rows, pages: Math.max(table.pages, last ? pageOf(last.tid) + 1 : 0) }
  }
  return { ...shape, tables }
}
