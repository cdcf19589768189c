import { identifier, literal, OWN_MODE, Refusal, type Connection } from './connection.js'

/** In the order in which they can be created. */
const KINDS = ['TABLE', 'FUNCTION', 'PROCEDURE', 'VIEW', 'TRIGGER', 'EVENT'] as const

/** A table, a view, a trigger, a routine or an event. */
export interface Part {
  readonly kind: (typeof KINDS)[number]
  readonly name: string
  /** For a trigger, its table and its place in the order. For a table, its type, such as `SEQUENCE`. */
  readonly detail: string
  readonly position: number
  /** Whether a table has been written to since the server made or opened it. */
  readonly isWritten: boolean
  /** As the server shows it, without a table's next id. */
  readonly definition: string
  /** The SQL mode that a trigger, a routine or an event runs in. */
  readonly mode: string | undefined
  readonly nextId: string
}

/** By kind and name. */
export type Schema = ReadonlyMap<string, Part>

export type Listed = Pick<Part, 'kind' | 'name' | 'detail' | 'position' | 'isWritten'>

export const keyOf = ({ kind, name }: Listed): string => `${kind} ${identifier(name)}`

/** The column of `SHOW CREATE` that has the definition. */
const DEFINITION = { TABLE: 1, VIEW: 1, FUNCTION: 2, PROCEDURE: 2, TRIGGER: 2, EVENT: 3 }
const NO_DATABASE = 1049
const NEXT_ID = /(?<=^\) ENGINE=\w+) AUTO_INCREMENT=(\d+)/m

export async function listParts(connection: Connection, database: string): Promise<Listed[]> {
  const name = literal(database)
  const lists = await connection.run(
    `select if(table_type = 'VIEW', 'VIEW', 'TABLE'), table_name, table_type, -(table_type = 'SEQUENCE'), update_time from information_schema.tables
      where table_schema = ${name} and table_type <> 'TEMPORARY'`,
    `select 'TRIGGER', trigger_name, event_object_table, action_order from information_schema.triggers where event_object_schema = ${name}`,
    `select routine_type, routine_name, '', 0 from information_schema.routines where routine_schema = ${name}`,
    `select 'EVENT', event_name, '', 0 from information_schema.events where event_schema = ${name}`,
  )
  return lists
    .flat()
    .map(
      ([kind, name, detail, position, written]) =>
        ({ kind, name, detail, position: Number(position), isWritten: Boolean(written) }) as Listed,
    )
    .filter(({ kind }) => KINDS.includes(kind))
    .sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.position - b.position)
}

/** What follows the name in `CREATE DATABASE`, such as the collation. Undefined if the database is missing. */
export async function readOptions(
  connection: Connection,
  database: string,
): Promise<string | undefined> {
  const [[, text] = []] = await connection
    .ask(`show create database ${identifier(database)}`)
    .catch((error: unknown) =>
      error instanceof Refusal && error.errno === NO_DATABASE ? [] : Promise.reject(error),
    )
  return text?.slice(`CREATE DATABASE ${identifier(database)}`.length)
}

/** Reads the parts of the current database, in whose views the server then leaves that database's name out. */
export async function readSchema(
  connection: Connection,
  database: string,
  parts: readonly Listed[],
  ...before: string[]
): Promise<Schema> {
  const shown = await connection.run(
    ...before,
    ...parts.map((part) => `show create ${keyOf(part)}`),
  )
  return new Map(
    parts.map((part, index) => {
      const row = shown[index]?.[0] ?? []
      const text = row[DEFINITION[part.kind]] ?? ''
      const mode = DEFINITION[part.kind] > 1 ? (row[1] ?? '') : undefined
      const [, nextId = '1'] = (part.kind === 'TABLE' && NEXT_ID.exec(text)) || []
      // In a default, the server puts the database's name before that of a sequence.
      const own = text.replace(NEXT_ID, '').replaceAll(`val(${identifier(database)}.`, 'val(')
      const definition = part.kind === 'TABLE' ? own : text
      return [keyOf(part), { ...part, definition, mode, nextId }]
    }),
  )
}

/** A view may need another view, so those that fail are tried again after the others. */
export async function createParts(connection: Connection, parts: readonly Part[]): Promise<void> {
  for (let left = parts; left.length > 0;) {
    const failed: Part[] = []
    let failure: unknown
    for (const part of left) {
      try {
        if (part.mode !== undefined) await connection.run(`set sql_mode = ${literal(part.mode)}`)
        // MySQL keeps a body's closing semicolon only if another statement follows it.
        await connection.send(part.definition.replace(/;$/, ';do 0'))
      } catch (error) {
        if (part.kind !== 'VIEW') throw error
        failed.push(part)
        failure = error
      } finally {
        if (part.mode !== undefined) await connection.run(OWN_MODE)
      }
    }
    if (failed.length === left.length) throw failure
    left = failed
  }
}
