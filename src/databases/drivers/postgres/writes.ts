import { arrayOf, literal, type Connection } from './connection.js'
import { COMMAND, type Table } from './tables.js'

// The statements that write rows. They run with an owner's rights, so foreign keys may be in force.

/** The places of the rows that a table is to lose, and the text of those that it is to get. */
export interface Write {
  readonly table: Table
  readonly remove: readonly string[]
  readonly insert: readonly string[]
}

/** Statements, and the tables that they write to with each one's `COMMAND` bits. */
export interface Batch {
  readonly statements: readonly string[]
  readonly commands: ReadonlyMap<Table, number>
  readonly hasDdl?: boolean
}

/** All in one statement, since the server checks foreign keys at a statement's end. So their circles do no harm. */
export function writeRows(connection: Connection, writes: readonly Write[]): Batch {
  if (writes.length === 0) return { statements: [], commands: new Map() }
  const values: string[] = []
  const commands = new Map<Table, number>()
  const steps = writes.map(({ table, remove, insert }) => {
    const { oid, name, key, updatable } = table
    let tids = remove.length > 0 && `$${values.push(arrayOf(remove))}::tid[]`
    let rows =
      insert.length > 0 &&
      parsed(table, `unnest($${values.push(`array[${insert.map(literal).join()}]`)}::text[]) entry`)
    // Deleting a row would cascade to the rows that refer to it, even if its key comes back.
    const isUpdated = tids && rows && table.isPinned && key.length > 0 && updatable.length > 0
    const reads: string[] = []
    if (isUpdated) {
      reads.push(`pairs_${oid} as materialized (
        select r, (select ctid from only ${name} t where ${hasKeyOfRow(key)}) as tid from ${rows})`)
      tids = `array(select unnest(${tids}) except select tid from pairs_${oid})`
      rows = `pairs_${oid} where tid is null`
    }
    const writing = [
      tids && `delete from only ${name} where ctid = any(${tids})`,
      isUpdated &&
        `update only ${name} t set ${updatable.map((each) => `${each} = (p.r).${each}`).join()}
          from pairs_${oid} p where t.ctid = p.tid`,
      rows && insertInto(table, rows),
    ]
    commands.set(
      table,
      (tids ? COMMAND.delete : 0) | (isUpdated ? COMMAND.update : 0) | (rows ? COMMAND.insert : 0),
    )
    return { reads, writes: writing.filter((each) => each !== false) }
  })
  const statement = together(
    steps.flatMap((each) => each.writes),
    steps.flatMap((each) => each.reads),
  )
  return { statements: [connection.execute(statement, ...values)], commands }
}

/** One statement that does several writes. Its `SELECT` has them run in order, so that no unique key is taken twice. */
export function together(writes: readonly string[], reads: readonly string[] = []): string {
  const parts = writes.map((write, index) => `write_${index} as (${write} returning 1)`)
  const counts = writes.map((_, index) => `(select count(*) from write_${index})`)
  return `with ${[...reads, ...parts].join()} select ${counts.join(' + ')}`
}

/** Turns each `entry` into a row `r`. With `offset 0` it is parsed once, and not once for each column. */
export const parsed = ({ name }: Table, entries: string): string =>
  `(select entry::${name} as r from ${entries} offset 0) parsed`

export const insertInto = ({ name, columns }: Table, rows: string): string =>
  `insert into ${name} ${columns.length > 0 ? `(${columns.join()})` : ''} overriding system value
    select ${columns.map((column) => `(r).${column}`).join()} from ${rows}`

const hasKeyOfRow = (key: readonly string[]): string =>
  key.map((column) => `t.${column} = (parsed.r).${column}`).join(' and ')

/** The query for the places and the text of the rows that have one of these texts. */
export function findRows(table: Table, texts: readonly string[]): string {
  const { name, key, text } = table
  const entries = `unnest(array[${texts.map(literal).join()}]) entry`
  const hasKey = `exists(select from ${parsed(table, entries)} where ${hasKeyOfRow(key)})`
  // A column of the key may be null.
  const isNull = key.map((column) => `t.${column} is null`).join(' or ')
  const candidates = key.length > 0 ? [hasKey, isNull] : ['true']
  return candidates
    .map(
      (where) =>
        `select t.ctid, ${text} from only ${name} t where (${where}) and ${text} in (select entry from ${entries})`,
    )
    .join(' union all ')
}

/** A batch's statements, with the application's triggers, rules and policies suspended around them. */
export function unguarded(
  batch: Batch,
  tables: Readonly<Record<number, Table>>,
): Omit<Batch, 'commands'> {
  const { statements, hasDdl } = batch
  const commands = new Map(batch.commands)
  for (const [{ isPinned, referrers }, bits] of batch.commands) {
    if (!isPinned || !(bits & (COMMAND.delete | COMMAND.update))) continue
    for (const each of referrers.flatMap((oid) => tables[oid] ?? []))
      commands.set(each, (commands.get(each) ?? 0) | COMMAND.action)
  }
  const alter = (action: 1 | 2): string[] =>
    [...commands].flatMap(([{ name, guards }, bits]) => {
      const actions = guards.filter(([mask]) => mask & bits).map((guard) => guard[action])
      return actions.length > 0 ? `alter table only ${name} ${actions.join()}` : []
    })
  const off = alter(1)
  return {
    statements: [
      // A plan that was made for an empty table must not scan that table once it is large.
      'set local enable_seqscan = off',
      ...off,
      ...statements,
      // A table whose deferred checks are still to come cannot be altered.
      ...(off.length > 0 ? ['set constraints all immediate'] : []),
      ...alter(2),
      'set local enable_seqscan = on',
    ],
    hasDdl: hasDdl || off.length > 0,
  }
}
