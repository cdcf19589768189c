import { ContextError } from '../../../support/errors.js'
import { keyOf, type Schema } from './schema.js'

/** An original, as far as another's definitions may name it. */
export interface Original {
  /** Tells servers apart, however their URLs are spelt. */
  readonly server: string
  readonly name: string
  readonly schema: Schema
  readonly columns: ReadonlySet<string>
}

/** Their rows are in another database. */
const REMOTE_ENGINE = /^\) ENGINE=(FEDERATED|CONNECT|SPIDER)\b/im

const originals = new Map<string, Original>()

/** Refuses an original whose copy would use an original: its own, or another that this worker isolates. */
export function refuseReferences(original: Original): void {
  for (const part of original.schema.values()) {
    const [, engine] = (part.kind === 'TABLE' && REMOTE_ENGINE.exec(part.definition)) || []
    if (engine)
      throw new ContextError(
        `The ${keyOf(part).toLowerCase()} has the engine ${engine}, so a copy of it would write to the same rows. Give it another engine for tests.`,
      )
  }
  const others = [...originals.values()].filter(
    ({ server, name }) => server === original.server && name !== original.name,
  )
  for (const each of [original, ...others]) {
    refuse(original, each)
    refuse(each, original)
  }
  originals.set(`${original.server} ${original.name}`, original)
}

function refuse(user: Original, used: Original): void {
  const name = used.name.replaceAll(/[^\w]/g, '\\$&')
  const qualified = new RegExp(
    `(?<![\\w$.\`"])([\`"]?)${name}\\1\\s*\\.\\s*(?:[\`"]([^\`"]+)|([\\w$]+))`,
    'gi',
  )
  const objects = new Set([...used.schema.values()].map((part) => part.name.toLowerCase()))
  // `shop.id` may also be a column of a table or an alias that has the database's name.
  const isObject = ([, , quoted, bare]: RegExpExecArray): boolean => {
    const member = (quoted ?? bare ?? '').toLowerCase()
    return objects.has(member) || !user.columns.has(member)
  }
  for (const part of user.schema.values()) {
    // The server writes a table's definition itself, so a name there is always quoted, and never in a string.
    const text =
      part.kind === 'TABLE' ? part.definition.replaceAll(/'(?:[^'\\]|\\.)*'/g, '') : part.definition
    if (![...text.matchAll(qualified)].some(isObject)) continue
    const fix =
      user === used ? "Take the database's name out of it." : 'Keep both in one database for tests.'
    throw new ContextError(
      `The ${keyOf(part).toLowerCase()} names the database ${used.name}, so in a copy of ${user.name} it would still use the original. ${fix}`,
    )
  }
}
