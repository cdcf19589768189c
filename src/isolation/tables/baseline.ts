/** One kind of thing that a file can leave behind, seen as keys with values. */
export interface Table<Key = unknown, Value = unknown> {
  /** How messages name a key's place. */
  nameOf(key: Key): string
  /** Whether any code may depend on the table, such as a bean's timer. The page and `expect` serve only tests. */
  readonly isAmbient?: boolean
  /** Whether it changes as a test renders or uses a page, which may go on while a package loads. */
  readonly isRendered?: boolean
  /**
   * Whether only the code of a project or of its packages changes it, and never Vitest. Most properties are in
   * such tables, so a comparison skips them when none of that code has run.
   */
  readonly isQuiet?: boolean
  /** Whether what a package adds to it stays, as with `Reflect.getMetadata`. */
  readonly isPolyfilled?: boolean
  keys(): Iterable<Key>
  get(key: Key): Value | undefined
  /** Undefined removes the key. */
  set(key: Key, value: Value | undefined): void
  same?(one: Value, other: Value): boolean
  /**
   * The keys that may have changed since the last call, if that is cheaper than comparing all. Undefined means
   * any key. The last look is at a file's end. A table that hears of changes from an observer must not trust it then.
   */
  suspects?(isLastLook: boolean): Iterable<Key> | undefined
}

/** The answer of `suspects` for nearly every table, nearly every time. */
export const NONE: readonly never[] = []

/** A place that has got another value. */
export interface Change {
  readonly table: Table
  readonly key: unknown
  readonly before: unknown
  readonly value: unknown
}

type Values = Map<unknown, unknown>

interface Snapshots {
  /** What every file begins with. */
  readonly base: Values
  /** What the last comparison found. */
  readonly seen: Values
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

  /** Adds tables whose objects nobody has been able to change yet, as when a lazy global has just loaded. */
  add(tables: readonly Table[]): void {
    for (const table of tables) this.#tables.set(table, snapshotsOf(table))
  }

  /** The tables that may change while none of the user's code runs. */
  get changedBetweenFiles(): Table[] {
    return [...this.#tables.keys()].filter(({ isQuiet }) => !isQuiet)
  }

  /** The tables that a test changes as it uses a page. */
  get rendered(): Table[] {
    return [...this.#tables.keys()].filter(({ isRendered }) => isRendered)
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

  /**
   * Makes the changes whose places have their baseline values, until the returned function is called. No
   * comparison should come between the two.
   */
  cover(changes: readonly Change[]): () => void {
    const baseOf = ({ table, key }: Change): unknown => this.#of(table).base.get(key)
    const open = changes.filter((each) =>
      isSame(each.table, each.table.get(each.key), baseOf(each)),
    )
    for (const { table, key, value } of open) table.set(key, value)
    return () => open.forEach((change) => change.table.set(change.key, baseOf(change)))
  }

  /** Makes changes part of the baseline for good. */
  keep(changes: Iterable<Change>): void {
    for (const { table, key, value } of changes) {
      write(this.#of(table).base, key, value)
      this.#of(table).mayDiffer = true
    }
  }

  /** Returns every table to the baseline, and gives the places that would not go back. Call `collect` first. */
  putBack(): string[] {
    let differences = this.#differences(true)
    // Putting back `process.env` itself uncovers the variables of the real one, hence a second round.
    for (let round = 0; round < 2 && differences.length > 0; round++) {
      for (const [table, key] of differences) this.#set(table, key, this.#of(table).base.get(key))
      differences = this.#differences(false)
    }
    return differences.map(([table, key]) => table.nameOf(key))
  }

  /** In each table, the added keys come first. A quiet table that was found untouched is compared only once. */
  #differences(isFirst: boolean): [Table, unknown][] {
    const found: [Table, unknown][] = []
    for (const [table, snapshots] of this.#tables) {
      if (isFirst || !table.isQuiet || snapshots.mayDiffer) this.#compare(table, [], true)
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
    const suspects = table.suspects?.(isLastLook)
    if (suspects !== NONE) this.#note(table, suspects, changes)
  }

  #note(table: Table, suspects: Iterable<unknown> | undefined, changes: Change[]): void {
    const snapshots = this.#of(table)
    const { seen, written } = snapshots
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
