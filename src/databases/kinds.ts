import { DatabaseSetupError } from '../support/errors.js'
import { Address } from './drivers/address.js'
import type { Connect } from './drivers/driver.js'

export interface Kind {
  readonly name: string
  readonly schemes: readonly string[]
  readonly load: () => Promise<{ connect: Connect }>
  /** Spells out the defaults that depend on the URL's path, since a copy's URL has another path. */
  readonly complete?: (original: Address) => Address
}

const KINDS: readonly Kind[] = [
  {
    name: 'PostgreSQL',
    schemes: ['postgres', 'postgresql'],
    load: () => import('./drivers/postgres/server.js'),
    complete: (original) =>
      new Address(original.urlOf(original.database || process.env.PGDATABASE || '')),
  },
  { name: 'MySQL', schemes: ['mysql', 'mariadb'], load: () => import('./drivers/mysql/server.js') },
  {
    name: 'MongoDB',
    schemes: ['mongodb', 'mongodb+srv'],
    load: () => import('./drivers/mongodb/server.js'),
    complete(original) {
      const hasSource = /[?&](authSource=|authMechanism=(?!SCRAM|DEFAULT))/i.test(original.url)
      const logsInAtPath = original.login !== '' && original.scheme === 'mongodb' && !hasSource
      return logsInAtPath ? original.withParameter('authSource', original.database) : original
    },
  },
  {
    name: 'Redis',
    schemes: ['redis', 'rediss'],
    load: () => import('./drivers/redis/server.js'),
    complete: (original) => (original.database ? original : new Address(original.urlOf('0'))),
  },
]

export function kindOf({ scheme }: Address): Kind {
  const kind = KINDS.find(({ schemes }) => schemes.includes(scheme))
  if (kind) return kind
  const known = KINDS.flatMap(({ schemes }) => schemes).join(', ')
  throw new DatabaseSetupError(
    `isolateDatabase has no driver for a URL that begins with "${scheme}:". Use one of: ${known}.`,
  )
}
