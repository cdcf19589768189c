/** One kind of thing that a file can leave behind, seen as keys with values. */
export interface Table<Key = unknown, Value = unknown> {
  /** How messages name a place in it. */
  nameOf(key: Key): string
  /** Whether code depends on it at any time, a bean's timer too. The page and `expect` serve tests alone. */
  readonly isAmbient?: boolean
  keys(): Iterable<Key>
  get(key: Key): Value | undefined
  /** Undefined takes the key out. */
  set(key: Key, value: Value | undefined): void
  same?(one: Value, other: Value): boolean
}

/** A place that has got another value. */
export interface Change {
  readonly table: Table
  readonly key: unknown
  readonly before: unknown
  readonly value: unknown
}

type Values = Map<unknown, unknown>

interface Book {
  /** What every file begins with. */
  readonly base: Values
  /** What was there at the last look. */
  readonly seen: Values
  /** The files' values that kept changes have replaced, each with the base that lay under it. */
  readonly buried: Map<unknown, { readonly value: unknown; readonly base: unknown }[]>
}

function isSame(table: Table, one: unknown, other: unknown): boolean {
  if (Object.is(one, other)) return true
  return one !== undefined && other !== undefined && (table.same?.(one, other) ?? false)
}

function write(values: Values, key: unknown, value: unknown): void {
  if (value === undefined) values.delete(key)
  else values.set(key, value)
}

/** Tells what has changed in some tables, and puts them back. */
export class Ledger {
  readonly #books = new Map<Table, Book>()

  constructor(tables: readonly Table[]) {
    for (const table of tables) {
      this.#books.set(table, { base: new Map(), seen: new Map(), buried: new Map() })
    }
    this.keep(this.collect())
  }

  /** What has changed since the last look. */
  collect(): Change[] {
    const changes: Change[] = []
    for (const [table, { seen }] of this.#books) {
      const keys = [...table.keys()]
      const note = (key: unknown, value: unknown): void => {
        const before = seen.get(key)
        if (isSame(table, before, value)) return
        changes.push({ table, key, before, value })
        write(seen, key, value)
      }
      let present = 0
      for (const key of keys) {
        const value = table.get(key)
        if (value !== undefined) present++
        note(key, value)
      }
      if (present === seen.size) continue
      const known = new Set(keys)
      for (const key of seen.keys()) if (!known.has(key)) note(key, undefined)
    }
    return changes
  }

  /** Makes changes again. They do not show in the next look. */
  apply(changes: Iterable<Change>): void {
    for (const { table, key, value } of changes) this.#set(table, key, value)
  }

  /** Whether a change's place was, at the last look, as every file finds it. */
  isUntouched({ table, key }: Change): boolean {
    const { base, seen } = this.#bookOf(table)
    return isSame(table, base.get(key), seen.get(key))
  }

  /** Whether what a change had replaced was back at the last look. */
  isTakenBack({ table, key, before }: Change): boolean {
    return isSame(table, before, this.#bookOf(table).seen.get(key))
  }

  /** Makes those of the changes whose places are untouched. Returns the way to lift them. */
  fill(changes: readonly Change[]): () => void {
    const open = changes.filter((change) => this.isUntouched(change))
    this.apply(open)
    return () => {
      for (const { table, key } of open) this.#set(table, key, this.#bookOf(table).base.get(key))
    }
  }

  /** Has every later file begin with these changes. Returns the way to undo that. */
  keep(changes: Iterable<Change>): () => void {
    const undos: (() => void)[] = []
    for (const { table, key, before, value } of changes) {
      const { base, buried } = this.#bookOf(table)
      const earlier = base.get(key)
      undos.push(() => (write(base, key, earlier), buried.delete(key)))
      const below = buried.get(key) ?? []
      // A close hook that puts back what its start found must not make a file's stub last.
      const undone = below.findIndex((each) => isSame(table, each.value, value))
      if (undone >= 0) {
        write(base, key, below.splice(undone)[0]?.base)
        continue
      }
      if (!isSame(table, before, base.get(key))) {
        buried.set(key, [...below, { value: before, base: base.get(key) }])
      }
      write(base, key, value)
    }
    return () => undos.toReversed().forEach((undo) => undo())
  }

  /** Puts back all that has changed up to the last look. Returns the names of what would not go back. */
  putBack(): string[] {
    for (const [table, key] of this.#differences()) {
      this.#set(table, key, this.#bookOf(table).base.get(key))
    }
    this.collect()
    return this.#differences().map(([table, key]) => table.nameOf(key))
  }

  /** What was added comes first, and then the rest in its first order. */
  #differences(): [Table, unknown][] {
    const found: [Table, unknown][] = []
    for (const [table, { base, seen }] of this.#books) {
      for (const key of seen.keys()) if (!base.has(key)) found.push([table, key])
      for (const [key, value] of base) {
        if (!isSame(table, value, seen.get(key))) found.push([table, key])
      }
    }
    return found
  }

  #set(table: Table, key: unknown, value: unknown): void {
    try {
      table.set(key, value)
      write(this.#bookOf(table).seen, key, table.get(key))
    } catch {
      // It is still different, which `putBack` reports.
    }
  }

  #bookOf(table: Table): Book {
    return this.#books.get(table) as Book
  }
}
