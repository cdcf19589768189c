import { getOrCreate } from '../../support/maps.js'
import type { Client } from './pg.js'
import type { Statement } from './statements.js'

// Several clients share a test's connection, and each must find the settings of its own session there.

/** How long a statement waits for the rows or the locks of another test. */
export const LOCK_WAIT_MS = 2000

const made = new WeakMap<Client, Map<string, string>>()
const texts = new WeakMap<Client, string>()

const literal = (value: string): string => `E'${value.replaceAll(/['\\]/g, '\\$&')}'`
const setting = (name: string, value: string): string =>
  `SELECT set_config(${literal(name)}, ${literal(value)}, false)`

/** Notes a `SET`, a `RESET` or a `DISCARD ALL` that a client's own session has got. */
export function noteSetting(client: Client, { text, words }: Statement): void {
  if (/^(un)?listen|^set session characteristics/.test(words)) return
  const known = getOrCreate(made, client, () => new Map())
  if (words === 'discard all') known.clear()
  else {
    // The latest for each name is enough, in the order that they came.
    const name = /^\s*(?:re)?set\s+(?:session\s+)?([\w.]+)/i.exec(text)?.[1]?.toLowerCase() ?? text
    known.delete(name)
    known.set(name, `${text}\n`)
  }
  texts.delete(client)
}

/** The statements that give a connection, which is logged in as `user`, this client's settings. */
export function settingsOf(client: Client, user: string): string {
  const { user: own, options = '', statement_timeout, lock_timeout } = client.connectionParameters
  const text = getOrCreate(texts, client, () => {
    const given = [...options.matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g)].map(
      ([, name = '', value = '']) =>
        setting(name.replaceAll('-', '_'), value.replaceAll(/\\(.)/g, '$1')),
    )
    const timeouts = Object.entries({ statement_timeout, lock_timeout }).flatMap(([name, ms]) =>
      ms ? setting(name, String(ms)) : [],
    )
    const later = made.get(client)?.values() ?? []
    return [`SET lock_timeout = ${LOCK_WAIT_MS}`, ...given, ...timeouts, ...later].join(';')
  })
  return own === user ? text : `${setting('role', own)};${text}`
}
