import { getOrCreate } from '../../support/maps.js'

/** One kind of thing that a file can leave behind, seen as keys with values. */
export interface Table<Key = unknown, Value = unknown> {
  /** How messages name a key's place. */
  nameOf(key: Key): string
  /** Whether any code may depend on the table, such as a bean's timer. The page and `expect` serve only tests. */
  readonly isAmbient?: boolean
  /** Whether it changes as a test renders or uses a page, which may go on while a package loads. */
  readonly isRendered?: boolean
  /**
   * Whether only the code of a project or of its packages changes it. Vitest does not between two files, and
   * nor does putting another table back. Most properties are in such tables, so some comparisons skip them.
   */
  readonly isQuiet?: boolean
  keys(): Iterable<Key>
  get(key: Key): Value | undefined
  /** Undefined removes the key. */
  set(key: Key, value: Value | undefined): void
  same?(one: Value, other: Value): boolean
  /**
   * The keys that may have changed since the last call, if that is cheaper than comparing all. Undefined
   * means any. A table that relies on being told must not do so for the last look, at a file's end.
   */
  suspects?(isLastLook: boolean): Iterable<Key> | undefined
}

/** A place that has got another value. */
export interface Change {
  readonly table: Table
  readonly key: unknown
  readonly before: unknown
  readonly value: unknown
}

type Values = Map<unknown, unknown>

/** A change that is part of the baseline for a while, with the base that lies under it. */
interface Hold {
  covered: unknown
}

interface Snapshots {
  /** What every file begins with. */
  readonly base: Values
  /** What the last comparison found. */
  readonly seen: Values
  /** The files' values that kept changes have overwritten, each with the base of that time. */
  readonly overwritten: Map<unknown, { readonly value: unknown; readonly base: unknown }[]>
  /** The holds on each place, the newest last. */
  readonly holds: Map<unknown, Hold[]>
  /** The keys that were set here since the last comparison, which the table may not suspect. */
  written: Set<unknown>
  /** False while `seen` is known to equal `base`. */
  mayDiffer: boolean
}

/** Whether two values of a table are the same. */
export function isSame(table: Table, one: unknown, other: unknown): boolean {
  if (Object.is(one, other)) return true
  return one !== undefined && other !== undefined && (table.same?.(one, other) ?? false)
}

function write(values: Values, key: unknown, value: unknown): void {
  if (value === undefined) values.delete(key)
  else values.set(key, value)
}

function snapshotsOf(table: Table): Snapshots {
  // A table's suspects are those since it was last asked.
  table.suspects?.(false)
  const base: Values = new Map()
  for (const key of table.keys()) write(base, key, table.get(key))
  return {
    base,
    seen: new Map(base),
    overwritten: new Map(),
    holds: new Map(),
    written: new Set(),
    mayDiffer: false,
  }
}

/** The state that every file begins with. It finds changes by comparing, and knows no owners. */
export class Baseline {
  #tables = new Map<Table, Snapshots>()

  constructor(tables: readonly Table[]) {
    this.watch(tables)
  }

  /** Adds tables, ahead of the others. The present state of all tables becomes the baseline. */
  watch(tables: readonly Table[]): void {
    const all = [...tables, ...this.#tables.keys()]
    this.#tables = new Map(all.map((table) => [table, snapshotsOf(table)]))
  }

  /** The tables that may change while none of the user's code runs. */
  get restless(): Table[] {
    return [...this.#tables.keys()].filter(({ isQuiet }) => !isQuiet)
  }

  /** The tables that a test changes as it uses a page. */
  get rendered(): Table[] {
    return [...this.#tables.keys()].filter(({ isRendered }) => isRendered)
  }

  /** The places that are held, with their present base. */
  get held(): Change[] {
    return [...this.#tables].flatMap(([table, { holds, base }]) =>
      [...holds.keys()].map((key) => ({ table, key, before: base.get(key), value: base.get(key) })),
    )
  }

  /** What has changed since the last comparison. */
  collect(tables: Iterable<Table> = this.#tables.keys()): Change[] {
    const changes: Change[] = []
    for (const table of tables) this.#compare(table, changes, false)
    return changes
  }

  /** Makes changes again. The next comparison does not report them. */
  apply(changes: Iterable<Change>): void {
    for (const { table, key, value } of changes) this.#set(table, key, value)
  }

  /** Whether a change's place held its baseline value at the last comparison. */
  isUntouched({ table, key }: Change): boolean {
    const { base, seen } = this.#of(table)
    return isSame(table, base.get(key), seen.get(key))
  }

  /** Whether the value that a change had replaced is back. */
  isTakenBack({ table, key, before }: Change): boolean {
    return isSame(table, before, table.get(key))
  }

  /** Makes the changes whose places are untouched. Returns a function that takes those back. */
  fill(changes: readonly Change[]): () => void {
    const open = changes.filter((change) => this.isUntouched(change))
    this.apply(open)
    return () => this.takeBack(open)
  }

  /** Gives the places of these changes their baseline values. */
  takeBack(changes: readonly Change[]): void {
    for (const { table, key } of changes) this.#set(table, key, this.#of(table).base.get(key))
  }

  /** Makes changes part of the baseline for good. */
  keep(changes: Iterable<Change>): void {
    for (const change of changes) {
      this.#of(change.table).holds.delete(change.key)
      this.#adopt(change)
    }
  }

  /** The same until the returned function is called. Holds on one place may end in any order. */
  hold(changes: readonly Change[]): () => void {
    const releases = changes.map((change) => {
      const { base, holds } = this.#of(change.table)
      const hold = { covered: base.get(change.key) }
      getOrCreate(holds, change.key, () => []).push(hold)
      this.#adopt(change)
      return () => this.#release(change, hold)
    })
    return () => releases.forEach((release) => release())
  }

  /**
   * Returns every table to the baseline. Returns the names of the places that would not go back.
   * `isCompared` says that no quiet table has changed since the last comparison.
   */
  putBack(isCompared = false): string[] {
    let differences = this.#differences(isCompared)
    // Putting back `process.env` itself uncovers the variables of the real one, hence a second round.
    for (let round = 0; round < 2 && differences.length > 0; round++) {
      for (const [table, key] of differences) this.#set(table, key, this.#of(table).base.get(key))
      differences = this.#differences(true)
    }
    return differences.map(([table, key]) => table.nameOf(key))
  }

  /** In each table, what was added comes first, and then the rest in its first order. */
  #differences(isCompared: boolean): [Table, unknown][] {
    const found: [Table, unknown][] = []
    for (const [table, snapshots] of this.#tables) {
      if (!isCompared || !table.isQuiet || snapshots.written.size > 0)
        this.#compare(table, [], true)
      if (!snapshots.mayDiffer) continue
      const { base, seen } = snapshots
      const { length } = found
      for (const key of seen.keys()) if (!base.has(key)) found.push([table, key])
      for (const [key, value] of base) {
        if (!isSame(table, value, seen.get(key))) found.push([table, key])
      }
      snapshots.mayDiffer = found.length > length
    }
    return found
  }

  #compare(table: Table, changes: Change[], isLastLook: boolean): void {
    const snapshots = this.#of(table)
    const { seen, written } = snapshots
    const suspects = table.suspects?.(isLastLook)
    // Of several hundred tables, nearly all end here.
    if (Array.isArray(suspects) && suspects.length === 0 && written.size === 0) return
    const note = (key: unknown, value: unknown): void => {
      const before = seen.get(key)
      if (isSame(table, before, value)) return
      changes.push({ table, key, before, value })
      write(seen, key, value)
      snapshots.mayDiffer = true
    }
    if (written.size > 0) snapshots.written = new Set()
    if (suspects) {
      for (const key of suspects) note(key, table.get(key))
      for (const key of written) note(key, table.get(key))
      return
    }
    const keys = [...table.keys()]
    let present = 0
    for (const key of keys) {
      const value = table.get(key)
      if (value !== undefined) present++
      note(key, value)
    }
    if (present === seen.size) return
    const known = new Set(keys)
    for (const key of seen.keys()) if (!known.has(key)) note(key, undefined)
  }

  #adopt({ table, key, before, value }: Change): void {
    const { base, overwritten } = this.#of(table)
    const below = overwritten.get(key) ?? []
    // Say a file stubs `fetch`, a start replaces it, and the close hook restores what the start found.
    // The file's stub must not become the baseline.
    const restored = below.findIndex((each) => isSame(table, each.value, value))
    if (restored >= 0) return this.#setBase(table, key, below.splice(restored)[0]?.base)
    if (!isSame(table, before, base.get(key)))
      overwritten.set(key, [...below, { value: before, base: base.get(key) }])
    this.#setBase(table, key, value)
  }

  #release({ table, key }: Change, hold: Hold): void {
    const { holds, overwritten } = this.#of(table)
    const all = holds.get(key) ?? []
    const index = all.indexOf(hold)
    // A change that stays for good has covered it.
    if (index < 0) return
    all.splice(index, 1)
    if (all.length === 0) holds.delete(key)
    const above = all[index]
    if (above) above.covered = hold.covered
    else {
      this.#setBase(table, key, hold.covered)
      overwritten.delete(key)
    }
  }

  #setBase(table: Table, key: unknown, value: unknown): void {
    write(this.#of(table).base, key, value)
    this.#of(table).mayDiffer = true
  }

  #set(table: Table, key: unknown, value: unknown): void {
    this.#of(table).written.add(key)
    this.#of(table).mayDiffer = true
    try {
      table.set(key, value)
      write(this.#of(table).seen, key, table.get(key))
    } catch {
      // The place still differs, which `putBack` reports.
    }
  }

  #of(table: Table): Snapshots {
    return this.#tables.get(table) as Snapshots
  }
}
