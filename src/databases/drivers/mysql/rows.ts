import { getOrCreate, sumOf } from '../../../support/collections.js'
import { Hashes, WORTH_ASKING, type Stamps } from '../hashes.js'
import { identifier, literal, Refusal, type Connection } from './connection.js'
import { keyOf, type Part } from './schema.js'

/** The columns of a table that take a value, and the expression for a row as text. */
interface Columns {
  readonly names: string
  readonly text: string
}

export const isVersioned = ({ detail }: Part): boolean => detail === 'SYSTEM VERSIONED'

/** All of a table's rows, with those of its history. */
export const allOf = (database: string, table: Part): string =>
  `${identifier(database)}.${identifier(table.name)} ${isVersioned(table) ? 'for system_time all' : ''}`

/** The number of rows, which a table's hash begins with. */
export const countIn = (hash = '0'): number => Number.parseInt(hash)

/** Reads the rows of tables as a whole. */
export class Rows {
  /** The name of every column that it has met, in lower case. */
  readonly columnNames = new Set<string>()
  readonly #connection: Connection
  /** By the definition of the table. */
  readonly #columns = new Map<string, Columns>()
  /** By database. */
  readonly #hashes = new Map<string, Hashes>()
  /** How many rows the last reading has found. */
  #count = 0

  constructor(connection: Connection) {
    this.#connection = connection
  }

  /** The list of the columns of a table that has been hashed. */
  columnsOf(table: Part): string {
    return this.#columns.get(table.definition)?.names ?? ''
  }

  /**
   * For each table, by key: the number of its rows, and their hash. Not `CHECKSUM TABLE`, whose sum of CRCs
   * misses some changes and invents others.
   */
  async hash(database: string, tables: readonly Part[]): Promise<Map<string, string>> {
    if (tables.some(({ definition }) => !this.#columns.has(definition)))
      await this.#readColumns(database, tables)
    const stamps = this.#count > WORTH_ASKING ? await this.#stamps(database) : new Map()
    const byKey = new Map(tables.map((table) => [keyOf(table), table]))
    const stampOf = ({ name, definition }: Part): string | undefined =>
      stamps.has(name) ? `${stamps.get(name)} ${definition}` : undefined
    const hashes = await getOrCreate(this.#hashes, database, () => new Hashes()).of(
      new Map(tables.map((table) => [keyOf(table), stampOf(table)])),
      (keys) =>
        this.#hashAll(
          database,
          keys.map((key) => byKey.get(key) as Part),
        ),
    )
    this.#count = sumOf(hashes.values(), countIn)
    return hashes
  }

  /**
   * InnoDB notes the second of each table's last commit, so that serves once the second is over. A table that has
   * taken another's name has another id. MySQL and MariaDB list the ids under different names.
   */
  async #stamps(database: string): Promise<Stamps> {
    const [times = [], ids = []] = await this.#connection
      .run(
        `select table_name, unix_timestamp(update_time) from information_schema.tables
          where table_schema = ${literal(database)} and update_time < now(3) - interval 1100000 microsecond`,
        `select name, table_id from information_schema./*M! innodb_sys_tables */ /*!80003 innodb_tables */
          where name like ${literal(`${database}/%`)}`,
      )
      // Without the right to see the ids, every table is hashed.
      .catch((error: unknown) => (error instanceof Refusal ? [] : Promise.reject(error)))
    const idOf = new Map(ids.map(([name, id]) => [name, id]))
    return new Map(
      times.flatMap(([name, time]) => {
        const id = idOf.get(`${database}/${name}`)
        return name && id ? [[name, `${id} ${time}`]] : []
      }),
    )
  }

  async #hashAll(database: string, tables: readonly Part[]): Promise<Map<string, string>> {
    const each = tables.map((table) => {
      const hash = `sha2(${this.#columns.get(table.definition)?.text}, 256)`
      return `select concat(count(*), ' ', coalesce(sum(cast(conv(left(${hash}, 15), 16, 10) as unsigned)), 0))
        from ${allOf(database, table)}`
    })
    const rows = await this.#connection.run(...each)
    return new Map(tables.map((table, index) => [keyOf(table), rows[index]?.[0]?.[0] ?? '']))
  }

  async #readColumns(database: string, tables: readonly Part[]): Promise<void> {
    const columns = await this.#connection.ask(`select table_name, column_name, data_type,
      coalesce(generation_expression, '') from information_schema.columns
      where table_schema = ${literal(database)} order by ordinal_position`)
    for (const [, column] of columns) this.columnNames.add(column?.toLowerCase() ?? '')
    for (const table of tables) {
      const own = columns.filter(
        ([name, , , source]) => name === table.name && /^(ROW (START|END))?$/.test(source ?? ''),
      )
      // The times of a version have columns even where the definition names none.
      if (isVersioned(table) && !own.some(([, , , source]) => source))
        own.push([table.name, 'row_start'], [table.name, 'row_end'])
      // A `FLOAT` is shown with fewer digits than it has.
      const texts = own.map(
        ([, column, type]) =>
          `coalesce(hex(cast(${identifier(column ?? '')}${type === 'float' ? ' + 0e0' : ''} as binary)), '-')`,
      )
      const names = own.map(([, column]) => identifier(column ?? '')).join()
      this.#columns.set(table.definition, { names, text: `concat_ws(',', ${texts.join()})` })
    }
  }
}
