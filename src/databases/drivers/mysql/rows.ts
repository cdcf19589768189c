import { identifier, literal, type Connection } from './connection.js'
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

/** Reads the rows of tables as a whole. */
export class Rows {
  /** The name of every column that it has met, in lower case. */
  readonly columnNames = new Set<string>()
  readonly #connection: Connection
  /** By the definition of the table. */
  readonly #columns = new Map<string, Columns>()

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
