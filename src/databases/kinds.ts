import { ContextError } from '../support/errors.js'
import type { Address } from './drivers/address.js'
import type { Connect } from './drivers/driver.js'

export interface Kind {
  readonly name: string
  readonly schemes: readonly string[]
  readonly load: () => Promise<{ connect: Connect }>
}

const KINDS: readonly Kind[] = [
  {
    name: 'PostgreSQL',
    schemes: ['postgres', 'postgresql'],
    load: () => import('./drivers/postgres/server.js'),
  },
]

export function kindOf({ scheme }: Address): Kind {
  const kind = KINDS.find(({ schemes }) => schemes.includes(scheme))
  if (kind) return kind
  const known = KINDS.flatMap(({ schemes }) => schemes).join(', ')
  throw new ContextError(
    `isolateDatabase has no driver for a URL that begins with "${scheme}:". Use one of: ${known}.`,
  )
}
