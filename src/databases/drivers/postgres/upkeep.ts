import { getOrCreate, withAll } from '../../../support/collections.js'
import { NO_AUTOVACUUM } from './catalogs.js'
import { arrayOf, type Connection } from './connection.js'
import { KIND, type Journal } from './journal.js'
import { pageOf, slotOf, type Difference } from './row-changes.js'
import { COMMAND, MANY_ROWS, type Table } from './tables.js'
import { insertInto, parsed, together, type Batch } from './writes.js'

/** A table of up to this many rows gets its old order back, since tests lean on that without `ORDER BY`. */
const SMALL = 32
/** Autovacuum comes to a table after 50 changes. It would make plans and the order of rows differ from run to run. */
const BEFORE_AUTOVACUUM = 40
/** `TRUNCATE` of one table costs about as much as writing this many rows. */
const TRUNCATE_COST = 40
/** The server frees the slots of dead rows once a page has this many bytes. New rows may then precede old ones. */
const NEARLY_FULL = 6500
const ROW_HEADER = 32

interface Wear {
  /** The entries since the table was last rebuilt. */
  entries: number
  lastPage: number
  bytesInPage: number
  hasMoved: boolean
}

/** Undoing rows leaves them out of order, among dead ones. This keeps the files of tables close to new ones. */
export class Upkeep {
  readonly #journal: Journal
  readonly #wear = new Map<number, Wear>()
  readonly #written = new Set<number>()
  readonly #withoutAutovacuum = new Set<number>()

  constructor(journal: Journal) {
    this.#journal = journal
  }

  /** Is told of each entry of the journal that is about a row. */
  note(table: number, tid: string, text: string, isAdded: boolean): void {
    const wear = getOrCreate(this.#wear, table, () => ({
      entries: 0,
      lastPage: 0,
      bytesInPage: 0,
      hasMoved: false,
    }))
    wear.entries++
    this.#written.add(table)
    if (!isAdded) return
    wear.lastPage = Math.max(wear.lastPage, pageOf(tid))
    wear.bytesInPage = Math.max(wear.bytesInPage, slotOf(tid) * (text.length + ROW_HEADER))
  }

  /** Is told that a table has a new file. */
  forget(table: number): void {
    this.#wear.delete(table)
  }

  /** What is due after an undo, if anything is. */
  plan(
    connection: Connection,
    tables: Readonly<Record<number, Table>>,
    differences: ReadonlyMap<number, Difference>,
  ): Batch | undefined {
    const written = [...this.#written].flatMap((oid) => tables[oid] ?? [])
    this.#written.clear()
    const movesIn = ({ oid }: Table): Difference['moved'] => differences.get(oid)?.moved ?? []
    const disordered = written.filter((each) => each.rows <= SMALL && movesIn(each).length > 0)
    const rebuilt = new Set<Table>()
    const settings: string[] = []
    for (const table of written) {
      const wear = this.#wear.get(table.oid)
      if (!wear) continue
      wear.hasMoved ||= disordered.includes(table)
      if (isWorn(table, wear)) {
        const group = truncatedWith(table, tables)
        const sizes = group.map((each) => (each && each.rows < MANY_ROWS ? each.rows : Infinity))
        const cost = sizes.reduce((sum, rows) => sum + rows + TRUNCATE_COST, -TRUNCATE_COST)
        if (cost <= wear.entries) for (const each of group) rebuilt.add(each as Table)
      }
      if (wear.entries < BEFORE_AUTOVACUUM || this.#withoutAutovacuum.has(table.oid)) continue
      this.#withoutAutovacuum.add(table.oid)
      if (!table.setsAutovacuum) settings.push(`alter table ${table.name} set (${NO_AUTOVACUUM})`)
    }

    const statements = [...settings]
    const commands = new Map<Table, number>()
    /** The two arrays that give a moved row's old place, and the order that follows from them. */
    const oldOrder = (tid: string, from: string, to: string): string =>
      `order by coalesce((${from}::tid[])[array_position(${to}::tid[], ${tid})], ${tid})`
    const placesOf = (table: Table): [string, string] => [
      arrayOf(movesIn(table).map(({ from }) => from)),
      arrayOf(movesIn(table).map(({ to }) => to)),
    ]
    // The rows that have just been removed are in the journal.
    const refill = (table: Table, order: string): string =>
      insertInto(
        table,
        parsed(
          table,
          `${this.#journal.table} where rel = ${table.oid} and kind = ${KIND.removed} and pid = pg_backend_pid() ${order}`,
        ),
      )
    for (const table of disordered.filter((each) => !rebuilt.has(each))) {
      const {
        name,
        isPinned,
        updatable: [column],
      } = table
      if (!isPinned) {
        commands.set(table, COMMAND.delete | COMMAND.insert)
        statements.push(
          connection.execute(`delete from only ${name}`),
          connection.execute(refill(table, oldOrder('tid', '$1', '$2')), ...placesOf(table)),
        )
      } else if (column) {
        // Each update moves its row to the end.
        commands.set(table, COMMAND.update)
        const update = `update only ${name} t set ${column} = t.${column}
          from (select ctid as tid from only ${name} ${oldOrder('ctid', '$1', '$2')} offset 0) o where t.ctid = o.tid`
        statements.push(connection.execute(update, ...placesOf(table)))
      }
    }
    if (rebuilt.size > 0) {
      for (const table of rebuilt) commands.set(table, COMMAND.truncate | COMMAND.insert)
      statements.push(
        `truncate ${[...rebuilt].map(({ name }) => `only ${name}`).join()}`,
        together([...rebuilt].map((table) => refill(table, oldOrder('tid', ...placesOf(table))))),
      )
    }
    return statements.length > 0
      ? { statements, commands, hasDdl: settings.length + rebuilt.size > 0 }
      : undefined
  }
}

/** With a further page, new rows could land before older ones. Dead rows would also slow each scan. */
function isWorn({ rows, pages }: Table, wear: Wear): boolean {
  if (rows > SMALL) return wear.lastPage >= 2 * pages + 8
  return wear.lastPage >= Math.max(pages, 1) || (wear.hasMoved && wear.bytesInPage > NEARLY_FULL)
}

/** The server truncates a table only with all that refer to it. Undefined stands for one that the harness may not. */
function truncatedWith(
  table: Table,
  tables: Readonly<Record<number, Table>>,
): (Table | undefined)[] {
  return [...withAll([table.oid], (oid) => tables[oid]?.referrers)].map((oid) => tables[oid])
}
