import { DatabaseSetupError } from '../support/errors.js'
import { Address } from './drivers/address.js'
import type { Connect } from './drivers/driver.js'

export interface Kind {
  readonly name: string
  readonly schemes: readonly string[]
  readonly load: () => Promise<{ connect: Connect }>
  /** How an application most often reaches an original of this kind, and the mend. */
  readonly likelyCause: string
  /** Spells out the defaults that depend on the URL's path, since a copy's URL has another path. */
  readonly complete?: (original: Address) => Address
}

const OWN_URL =
  'Most likely a client has a URL of its own, as from a config file. Give it the one that isolateDatabase returns.'

const KINDS: readonly Kind[] = [
  {
    name: 'PostgreSQL',
    schemes: ['postgres', 'postgresql'],
    load: () => import('./drivers/postgres/server.js'),
    likelyCause: OWN_URL,
    complete: (original) =>
      new Address(original.urlOf(original.database || process.env.PGDATABASE || '')),
  },
  {
    name: 'MySQL',
    schemes: ['mysql', 'mariadb'],
    load: () => import('./drivers/mysql/server.js'),
    likelyCause:
      'Most likely a query has the name of the database before that of a table. Leave it out.',
  },
  {
    name: 'MongoDB',
    schemes: ['mongodb', 'mongodb+srv'],
    load: () => import('./drivers/mongodb/server.js'),
    likelyCause:
      "Most likely your code names the database, as in `client.db('shop')` or Mongoose's `dbName`. Write `client.db()`, which takes the name from the URL.",
  },
  {
    name: 'Redis',
    schemes: ['redis', 'rediss'],
    load: () => import('./drivers/redis/server.js'),
    likelyCause:
      "Most likely a client has a `db` option of its own, or runs FLUSHALL. Give it the copy's whole URL, as in `new Redis(process.env.REDIS_URL)`.",
    complete: (original) => (original.database ? original : new Address(original.urlOf('0'))),
  },
  {
    name: 'SQLite',
    schemes: ['file'],
    load: () => import('./drivers/sqlite/server.js'),
    likelyCause: OWN_URL,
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
