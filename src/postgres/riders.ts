// Most trips begin with a savepoint. In a query of its own, it makes the server answer and wake us
// twice. As Parse, Bind and Execute before the caller's own, it rides along on their Sync.

const SAVEPOINT = /^(RELEASE|SAVEPOINT) \w+$/
const encoded = new Map<string, Buffer>()

function message(type: string, body: string): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`)
  bytes.writeInt32BE(bytes.length - 1, 1)
  return bytes
}

function encode(text: string): Buffer | undefined {
  if (!SAVEPOINT.test(text)) return undefined
  // No names, no parameters and no limit.
  const messages = [
    message('P', `\0${text}\0\0\0`),
    message('B', '\0'.repeat(8)),
    message('E', '\0'.repeat(5)),
  ]
  encoded.set(text, Buffer.concat(messages))
  return encoded.get(text)
}

/** The messages for some statements, if all of them can ride along. */
export function ridersOf(statements: readonly string[]): Buffer[] | undefined {
  const all = statements.map((text) => encoded.get(text) ?? encode(text))
  return all.every((bytes) => bytes !== undefined) ? all : undefined
}
