import { getOrCreate } from '../../../support/collections.js'

/** A row as text, and its place in its table's file, such as `(0,3)`. */
export interface PlacedRow {
  readonly tid: string
  readonly text: string
}

/** How one table differs, each list in the order of the file. */
export interface Difference {
  readonly added: PlacedRow[]
  readonly removed: PlacedRow[]
  /** The rows that are as they were, but in another place. */
  readonly moved: { readonly from: string; readonly to: string }[]
}

export const pageOf = (tid: string): number => Number.parseInt(tid.slice(1))
export const slotOf = (tid: string): number => Number.parseInt(tid.slice(tid.indexOf(',') + 1))

const inFileOrder = (one: PlacedRow, other: PlacedRow): number =>
  pageOf(one.tid) - pageOf(other.tid) || slotOf(one.tid) - slotOf(other.tid)

/** The sum of some entries of the journal. What has come and gone again leaves no trace. */
export class RowChanges {
  /** By the table's id, and then by a row's place and text: 1 if it was added, and -1 if it was removed. */
  readonly #tables = new Map<number, Map<string, number>>()

  note(table: number, tid: string, text: string, sign: number): void {
    this.#note(table, tid + text, sign)
  }

  /** Takes over all that another has, which is then empty. */
  absorb(later: RowChanges): void {
    for (const [table, rows] of later.#tables)
      for (const [row, sign] of rows) this.#note(table, row, sign)
    later.#tables.clear()
  }

  keepOnly(isKept: (table: number) => boolean): void {
    for (const table of this.#tables.keys()) if (!isKept(table)) this.#tables.delete(table)
  }

  /** By the table's id. */
  differences(): Map<number, Difference> {
    const changed = [...this.#tables].filter(([, rows]) => rows.size > 0)
    return new Map(changed.map(([table, rows]) => [table, differenceOf(rows)]))
  }

  /** The tables that have other rows than before, wherever those lie. */
  changedTables(): [number, Difference][] {
    return [...this.differences()].filter(
      ([, { added, removed }]) => added.length + removed.length > 0,
    )
  }

  #note(table: number, row: string, sign: number): void {
    const rows = getOrCreate(this.#tables, table, () => new Map<string, number>())
    const sum = (rows.get(row) ?? 0) + sign
    if (sum === 0) rows.delete(row)
    else rows.set(row, sum)
  }
}

function differenceOf(rows: ReadonlyMap<string, number>): Difference {
  const came: PlacedRow[] = []
  const went: PlacedRow[] = []
  for (const [row, sign] of rows) {
    const end = row.indexOf(')') + 1
    ;(sign > 0 ? came : went).push({ tid: row.slice(0, end), text: row.slice(end) })
  }
  const unmatched = new Map<string, PlacedRow[]>()
  for (const row of went.sort(inFileOrder)) getOrCreate(unmatched, row.text, () => []).push(row)
  const added: PlacedRow[] = []
  const moved: Difference['moved'] = []
  for (const row of came.sort(inFileOrder)) {
    const twin = unmatched.get(row.text)?.shift()
    if (twin) moved.push({ from: twin.tid, to: row.tid })
    else added.push(row)
  }
  return { added, removed: [...unmatched.values()].flat().sort(inFileOrder), moved }
}
