import { arrayOf, type Connection } from './connection.js'
import { IS_APPLICATIONS, QUALIFIED_NAME } from './tables.js'

export interface Sequence {
  readonly oid: number
  readonly name: string
  /** Whether sessions take several of its values at once. */
  readonly isCached: boolean
}

export const SEQUENCES = `select array(
  select json_build_object('oid', c.oid::bigint, 'name', ${QUALIFIED_NAME}, 'isCached', seqcache > 1)
  from pg_sequence join pg_class c on c.oid = seqrelid where ${IS_APPLICATIONS} order by c.oid)`

/**
 * The expression for where each sequence stands, such as `7 true`. It reads each one, since the server's
 * functions show nothing of `setval(sequence, 7, false)`, and no trigger hears of a sequence.
 */
export function positionsOf(sequences: readonly Sequence[]): string {
  const each = sequences.map(({ name }) => `(select last_value || ' ' || is_called from ${name})`)
  return `array[${each.join()}]::text[]`
}

/** Sets those sequences whose position `now` is not the wanted one. */
export function setSequences(
  connection: Connection,
  sequences: readonly Sequence[],
  wanted: readonly string[],
  now: (sequence: Sequence) => string | undefined,
): string[] {
  const moved = sequences.flatMap((sequence, index) => {
    const [value = '', isCalled = ''] = wanted[index]?.split(' ') ?? []
    return now(sequence) === wanted[index] ? [] : { ...sequence, value, isCalled }
  })
  if (moved.length === 0) return []
  return [
    // Only a new file makes other sessions drop the values that they hold.
    ...moved.filter(({ isCached }) => isCached).map(({ name }) => `alter sequence ${name} restart`),
    connection.execute(
      'set_sequences',
      () => `select count(setval(id, value, is_called))
        from unnest($1::oid[], $2::bigint[], $3::boolean[]) moved (id, value, is_called)`,
      ...(['oid', 'value', 'isCalled'] as const).map((key) =>
        arrayOf(moved.map((each) => each[key])),
      ),
    ),
  ]
}
