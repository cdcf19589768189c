import { getOrCreate } from '../../support/maps.js'

// Most round trips begin with a savepoint. As a query of its own, it makes the server answer twice.
// As Parse, Bind and Execute messages before the caller's own, it shares their one Sync.

const SAVEPOINT = /^(RELEASE|SAVEPOINT) \w+$/
const encoded = new Map<string, Buffer>()

function message(type: string, body: string): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`)
  bytes.writeInt32BE(bytes.length - 1, 1)
  return bytes
}

/** With no names, no parameters and no limit of rows. */
function encode(text: string): Buffer {
  const parse = message('P', `\0${text}\0\0\0`)
  return Buffer.concat([parse, message('B', '\0'.repeat(8)), message('E', '\0'.repeat(5))])
}

/** The messages for some statements, if all of them are savepoints that can be pipelined. */
export function pipelinedSavepoints(statements: readonly string[]): Buffer[] | undefined {
  if (!statements.every((text) => SAVEPOINT.test(text))) return undefined
  return statements.map((text) => getOrCreate(encoded, text, () => encode(text)))
}
