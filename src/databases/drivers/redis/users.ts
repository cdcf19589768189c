import { createHash } from 'node:crypto'
import type { Address } from '../address.js'
import type { Connection } from './connection.js'

/** Its name is in the server's refusal, so it says what to do. */
const userOf = (copy: string): string => `context-harness-${copy}-may-use-flushdb`

/**
 * Makes a user like the URL's, who may not reach other databases by `FLUSHALL` or `SWAPDB`. It has the same
 * password, so a client that reads no user's name from the URL still logs in. Resolves to the way to
 * give a URL that user, which changes nothing if the server does not allow this.
 */
export async function createUser(
  admin: Connection,
  original: Address,
  copy: string,
): Promise<(address: Address) => Address> {
  const name = userOf(copy)
  try {
    const [own, all] = (await admin.send(['acl', 'whoami'], ['acl', 'list'])) as [Buffer, Buffer[]]
    const line = all.map(String).find((each) => each.startsWith(`user ${String(own)} `)) ?? ''
    const rules = line
      .split(' ')
      .slice(2)
      .filter((rule) => !/^(#|nopass$)/.test(rule))
    const hash = createHash('sha256').update(original.password).digest('hex')
    const login = original.password ? `#${hash}` : 'nopass'
    await admin.ask('acl', 'setuser', name, 'reset', ...rules, login, '-flushall', '-swapdb')
  } catch {
    return (address) => address
  }
  return (address) => (address.login === original.login ? address.withUser(name) : address)
}

export async function dropUser(admin: Connection, copy: string): Promise<void> {
  await admin.ask('acl', 'deluser', userOf(copy)).catch(() => {})
}
