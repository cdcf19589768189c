/** With more rows than this, it is quicker to ask the server which tables were written than to hash them all. */
export const WORTH_ASKING = 1000
/** A rewind copies all of each table that has changed. */
export const SLOW_TO_REFILL = 10_000

/**
 * By table, text that any write to the table changes. It is undefined for a table of which the server cannot
 * promise that. It must be read before the hash is.
 */
export type Stamps = ReadonlyMap<string, string | undefined>

/** The hashes of one database's tables. A table is hashed again unless its stamp shows that nobody has written to it. */
export class Hashes {
  readonly #known = new Map<string, { readonly stamp?: string; readonly hash: string }>()

  async of(
    stamps: Stamps,
    hash: (names: string[]) => Promise<ReadonlyMap<string, string>>,
  ): Promise<Map<string, string>> {
    const known = this.#known
    const names = [...stamps.keys()]
    const doubtful = names.filter(
      (name) => !stamps.get(name) || stamps.get(name) !== known.get(name)?.stamp,
    )
    for (const name of doubtful) known.delete(name)
    for (const [name, found] of doubtful.length > 0 ? await hash(doubtful) : [])
      known.set(name, { stamp: stamps.get(name), hash: found })
    return new Map(
      [...known].flatMap(([name, each]) => (stamps.has(name) ? [[name, each.hash]] : [])),
    )
  }
}
