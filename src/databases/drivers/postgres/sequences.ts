import { arrayOf, type Connection } from './connection.js'
import { IS_APPLICATIONS, IS_READABLE, QUALIFIED_NAME } from './tables.js'

export interface Sequence {
  readonly oid: number
  readonly name: string
  /** Whether sessions take several of its values at once. */
  readonly isCached: boolean
  /** Where it stood when the schema was read. */
  readonly first: string
}

/** Where each sequence stands that is not where it `first` stood: its value and `is_called`, as in `7 true`. */
export type Positions = Readonly<Record<number, string>>

const POSITION = `last_value || ' ' || is_called`

export async function readSequences(connection: Connection): Promise<Sequence[]> {
  const sequences = await connection.ask<Sequence[]>(`select array(
    select json_build_object('oid', c.oid::bigint, 'name', ${QUALIFIED_NAME}, 'isCached', seqcache > 1)
    from pg_sequence join pg_class c on c.oid = seqrelid where ${IS_APPLICATIONS} and ${IS_READABLE} order by c.oid)`)
  const each = sequences.map(({ name }) => `(select ${POSITION} from ${name})`)
  const positions = await connection.ask<string[]>(`array[${each.join()}]::text[]`)
  return sequences.map((sequence, index) => ({ ...sequence, first: positions[index] ?? '' }))
}

/**
 * The expression for `Positions`. No trigger hears of a sequence, so each must be looked at. The server's
 * function is the quick way, but it gives only null for one that is not called, which must then be read.
 */
export function positionsOf(sequences: readonly Sequence[]): string {
  const valueOf = ({ first }: Sequence): string => first.replace(/ .*/, '')
  const called = sequences.filter(({ first }) => first.endsWith('true'))
  const quick = `select id::bigint, pg_sequence_last_value(id), true from unnest(
      ${arrayOf(called.map(({ oid }) => oid))}::oid[], ${arrayOf(called.map(valueOf))}::bigint[]
    ) called (id, first) where pg_sequence_last_value(id) is distinct from first`
  const read = sequences
    .filter(({ first }) => first.endsWith('false'))
    .map(
      (each) =>
        `select ${each.oid}, last_value, is_called from ${each.name} where (last_value, is_called) <> (${valueOf(each)}, false)`,
    )
  return `(select coalesce(json_object_agg(id, ${POSITION}), '{}')
    from (${[quick, ...read].join(' union all ')}) moved (id, last_value, is_called))`
}

/** Reads the sequences that `positionsOf` has left at null. */
export async function completed(
  connection: Connection,
  sequences: readonly Sequence[],
  positions: Positions,
): Promise<Positions> {
  const all = { ...positions }
  for (const { oid, name } of sequences)
    if (all[oid] === null) all[oid] = await connection.ask(`select ${POSITION} from ${name}`)
  return all
}

/** The sequences that stand at another position in the two. */
export function differing(
  sequences: readonly Sequence[],
  one: Positions,
  other: Positions,
): Sequence[] {
  return sequences.filter(({ oid }) => one[oid] !== other[oid])
}

export function setSequences(
  connection: Connection,
  sequences: readonly Sequence[],
  wanted: Positions,
): string[] {
  if (sequences.length === 0) return []
  const positions = sequences.map(({ oid, first }) => (wanted[oid] ?? first).split(' '))
  return [
    // Only a new file makes other sessions drop the values that they hold.
    ...sequences
      .filter(({ isCached }) => isCached)
      .map(({ name }) => `alter sequence ${name} restart`),
    connection.execute(
      `select count(setval(id, value, is_called))
        from unnest($1::oid[], $2::bigint[], $3::boolean[]) moved (id, value, is_called)`,
      arrayOf(sequences.map(({ oid }) => oid)),
      ...[0, 1].map((field) => arrayOf(positions.map((position) => position[field] ?? ''))),
    ),
  ]
}
