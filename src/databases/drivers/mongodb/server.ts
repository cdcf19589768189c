import { randomUUID } from 'node:crypto'
import { ContextError, lines } from '../../../support/errors.js'
import type { Address } from '../address.js'
import * as driver from '../driver.js'
import { createByFilling, snapshotCopy } from '../snapshot-copy.js'
import { Client, Refusal } from './client.js'
import { HOME, MongoSnapshots } from './snapshots.js'

/** The collection of the marks, by the name of the copy. It also has the lock. */
const MARKS = 'copies'

export const connect: driver.Connect = async (original, host) => {
  driver.requireName(original)
  if (driver.COPY_NAME.test(original.database)) return undefined
  const token = `context-harness ${randomUUID()}`
  const admin = await Client.open(original, token, host.root)
  const server = new MongoServer(original, host, admin, token)
  try {
    if ((await admin.run('admin', { hello: 1 })).msg === 'isdbgrid') {
      throw new ContextError(
        `${original.host} is a sharded cluster, where isolateDatabase cannot tell what has changed. Run the tests against a single server or a replica set.`,
      )
    }
    await server.lock()
    return server
  } catch (error) {
    await admin.close()
    throw explained(error, original)
  }
}

function explained(error: unknown, { label }: Address): unknown {
  if (!(error instanceof Refusal) || error.codeName !== 'Unauthorized') return error
  return new ContextError(
    lines(
      `isolateDatabase has too few rights to copy ${label}. It makes and drops databases, and lists the server's connections.`,
      'Pass it the URL of a user with the role `root`.',
    ),
  )
}

class MongoServer implements driver.Server {
  readonly #original: Address
  readonly #host: driver.Host
  readonly #admin: Client
  /** The name of the admin's connections. */
  readonly #token: string

  constructor(original: Address, host: driver.Host, admin: Client, token: string) {
    this.#original = original
    this.#host = host
    this.#admin = admin
    this.#token = token
  }

  /** The lock is a document, which anyone may remove once its holder has no connection. */
  async lock(): Promise<void> {
    const lock = { _id: 'lock', token: this.#token }
    await driver.waitUntil(async () => {
      const [held] = await this.#admin.list<typeof lock>(HOME, {
        find: MARKS,
        filter: { _id: 'lock' },
      })
      if (held && (await this.#connected()).includes(held.token)) return false
      if (held) await this.#admin.write(HOME, { delete: MARKS, deletes: [{ q: held, limit: 1 }] })
      return this.#admin.write(HOME, { insert: MARKS, documents: [lock] }).then(
        () => true,
        (error: Refusal) => (error.codeName === 'DuplicateKey' ? false : Promise.reject(error)),
      )
    })
  }

  async list(): Promise<driver.Listed[]> {
    const filter = { original: this.#original.database }
    const marks = await this.#admin.list<{ _id: string; mark: driver.Mark }>(HOME, {
      find: MARKS,
      filter,
    })
    const connected = await this.#connected()
    return marks.map(({ _id: name, mark }) => ({ name, mark, isInUse: connected.includes(name) }))
  }

  create(mark: driver.Mark): Promise<driver.Copy> {
    return createByFilling(this, driver.newNameFor(this.#original), mark).catch((error: unknown) =>
      Promise.reject(explained(error, this.#original)),
    )
  }

  async reuse(name: string): Promise<driver.Copy> {
    const client = await Client.open(this.#original, name, this.#host.root)
    const snapshots = new MongoSnapshots(client, this.#host, this.#original.database, name)
    const copy = await snapshotCopy(name, snapshots).catch(async (error: unknown) => {
      await client.close()
      throw error
    })
    const { authSource } = client
    // With another path, the client would log in at the copy.
    const loginFor = (address: Address): Address =>
      authSource && address.login && !/[?&]authSource=/i.test(address.url)
        ? address.withParameter('authSource', authSource)
        : address
    return Object.defineProperties(
      Object.assign(copy, { loginFor, beginFile: () => snapshots.beginFile() }),
      {
        hasFileState: { get: () => snapshots.hasFirstUseIndexes },
      },
    )
  }

  mark(name: string, mark: driver.Mark): Promise<void> {
    const u = {
      original: this.#original.database,
      mark: JSON.parse(JSON.stringify(mark)) as object,
    }
    return this.#admin.write(HOME, {
      update: MARKS,
      updates: [{ q: { _id: name }, u, upsert: true }],
    })
  }

  async drop(name: string): Promise<void> {
    await this.#admin.write(name, { dropDatabase: 1 })
    await this.#admin.write(HOME, { drop: name }).catch(() => {})
    await this.#admin.write(HOME, { delete: MARKS, deletes: [{ q: { _id: name }, limit: 1 }] })
  }

  async close(): Promise<void> {
    try {
      const others = await this.#admin.list(HOME, {
        find: MARKS,
        filter: { token: { $ne: this.#token } },
        limit: 1,
      })
      const unlock = { delete: MARKS, deletes: [{ q: { token: this.#token }, limit: 1 }] }
      // A database goes with its last collection.
      await this.#admin.write(HOME, others.length > 0 ? unlock : { drop: MARKS })
    } finally {
      await this.#admin.close()
    }
  }

  /** The names of the applications that are connected. */
  async #connected(): Promise<unknown[]> {
    const pipeline = [
      { $currentOp: { allUsers: true, idleConnections: true } },
      { $group: { _id: '$appName' } },
    ]
    const groups = await this.#admin
      .aggregate('admin', 1, pipeline)
      .catch((error: unknown) => Promise.reject(explained(error, this.#original)))
    return groups.map(({ _id }) => _id)
  }
}
