import { getOrCreate } from '../../support/maps.js'
import { literal } from '../drivers/postgres/connection.js'
import type { Client } from './pg.js'
import type { Statement } from './statements.js'

// Several clients share a test's connection, and each must find the settings of its own session there.

/** How long a statement waits for the rows or the locks of another test. */
export const LOCK_WAIT_MS = 2000

const READ_ONLY = 'default_transaction_read_only'

const made = new WeakMap<Client, Map<string, string>>()
const texts = new WeakMap<Client, string>()

const setting = (name: string, value: string): string =>
  `SELECT set_config(${literal(name)}, ${literal(value)}, false)`

/** How a connection of the sandbox's is logged in. */
export interface Account {
  readonly user: string
  readonly isSuperuser: boolean
}

/** Notes a `SET`, a `RESET` or a `DISCARD ALL` that a client's own session has got. */
export function noteSetting(client: Client, { text, words }: Statement): void {
  if (/^(un)?listen/.test(words)) return
  const known = getOrCreate(made, client, () => new Map())
  const [, written = text] = /^\s*(?:re)?set\s+(?:session\s+)?([\w.]+)/i.exec(text) ?? []
  const name = written.toLowerCase().replace(/^(session_)?authorization$/, 'authorization')
  // A reset is not repeated, since on the shared connection it would bring back the login's role and settings.
  const isReset = /^reset\b|\bdefault$|^set( session)? role( to)? none$/.test(words)
  for (const each of known.keys()) {
    const isRole = each === 'role' || each === 'authorization'
    const isReplaced = each === name || (name === 'authorization' && isRole)
    if (isReplaced || words === 'discard all' || (words === 'reset all' && !isRole))
      known.delete(each)
  }
  // The latest for each name is enough, in the order that they came.
  if (name === 'characteristics') {
    const [, mode] = /read (only|write)/.exec(words) ?? []
    if (mode)
      noteSetting(client, {
        text: `SET ${READ_ONLY} = ${mode === 'only'}`,
        words: 'set',
        kind: 'session',
      })
  } else if (!isReset && words !== 'discard all') known.set(name, `${text}\n`)
  texts.delete(client)
}

function ownSettingsOf(client: Client): string {
  return getOrCreate(texts, client, () => {
    const {
      options = '',
      statement_timeout,
      lock_timeout,
      application_name,
    } = client.connectionParameters
    const given = [...options.matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g)].map(
      ([, name = '', value = '']) =>
        setting(name.replaceAll('-', '_'), value.replaceAll(/\\(.)/g, '$1')),
    )
    const named = Object.entries({ statement_timeout, lock_timeout, application_name }).flatMap(
      ([name, value]) => (value ? setting(name, String(value)) : []),
    )
    const later = made.get(client)?.values() ?? []
    return [
      `SET lock_timeout = ${LOCK_WAIT_MS};SET ${READ_ONLY} = off`,
      ...given,
      ...named,
      ...later,
    ].join(';')
  })
}

/** The statements that give a connection of the sandbox's the role and the settings of a client. */
export function settingsOf(client: Client, { user, isSuperuser }: Account): string {
  const own = client.connectionParameters.user
  // After this a `RESET ROLE` returns to the client's role, but only a superuser may do it.
  const identity = setting(isSuperuser ? 'session_authorization' : 'role', own)
  return own === user ? ownSettingsOf(client) : `${identity};${ownSettingsOf(client)}`
}

export const hasOwnLockTimeout = (client: Client): boolean =>
  ownSettingsOf(client).split('lock_timeout').length > 2

export function isReadOnly(client: Client): boolean {
  const last = ownSettingsOf(client).split(READ_ONLY).at(-1) ?? ''
  return /^(', E|\s*=|\s+to)\s*'?(on|true|yes|1)\b/i.test(last)
}

/** Whether a client's statement could bring back the role that the connection has logged in as. */
export function mayRaiseRights(
  client: Client,
  { user, isSuperuser }: Account,
  text: string,
): boolean {
  if (client.connectionParameters.user === user) return false
  if (/\bsession[\s_]+authorization\b/i.test(text)) return true
  const [, role] =
    /\b(?:set\s+(?:\w+\s+)?role(?:\s+to|\s*=)?|set_config\s*\(\s*'role'\s*,)\s*['"]?(\w*)/i.exec(
      text,
    ) ?? []
  return (
    !isSuperuser &&
    (/\breset\s+role\b/i.test(text) ||
      ['none', 'default', user].includes(role?.toLowerCase() ?? '?'))
  )
}
