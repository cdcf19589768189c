import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'
import { ContextError, lines } from '../../../support/errors.js'
import type { Address } from '../address.js'
import * as driver from '../driver.js'
import { snapshotCopy } from '../snapshot-copy.js'
import { Channels } from './channels.js'
import { Connection } from './connection.js'
import { RedisSnapshots } from './snapshots.js'
import { createUser, dropUser } from './users.js'

// A copy is a numbered database. A mark inside it would show in the application's `KEYS`, so the marks
// have a database to themselves. The highest numbers are taken first, and 0, every client's default, never.

const MARKS = 'context-harness:copies'
const LOCK = 'context-harness:lock'

/**
 * Finds or picks the database of the marks, and takes the lock there if it is free or that of a client that has gone.
 * Gives that database or else 0, the lock's holder, and the empty databases.
 */
const LOCK_MARKS = `local token, gone, taken = unpack(ARGV)
  local home, empty, number = nil, {}, 1
  while number < 4096 and not redis.pcall('select', number).err do
    if redis.call('exists', KEYS[1], KEYS[2]) > 0 then home = number
    elseif redis.call('dbsize') == 0 and not string.find(taken, ' ' .. number .. ' ') then table.insert(empty, 1, number) end
    number = number + 1
  end
  home = home or table.remove(empty, 1)
  if not home then return { 0, '', {} } end
  redis.call('select', home)
  if (redis.call('get', KEYS[2]) or gone) == gone then redis.call('set', KEYS[2], token) end
  return { home, redis.call('get', KEYS[2]), empty }`

const UNLOCK = `if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('del', KEYS[1]) end`

/** A hash of all that a database holds. It is empty for an empty one. */
const DIGEST = `local function digest(number)
    redis.call('select', number)
    local keys, hash = redis.call('keys', '*'), ''
    table.sort(keys)
    for _, key in ipairs(keys) do hash = redis.sha1hex(hash .. #key .. ' ' .. key .. redis.call('dump', key)) end
    return hash
  end`

/** Notes in a copy's mark how its worker has left it. */
const SEAL = `${DIGEST}
  local home, copy = unpack(ARGV)
  local left = digest(copy)
  redis.call('select', home)
  local marked = redis.call('hget', KEYS[1], copy)
  if marked then redis.call('hset', KEYS[1], copy, '{"left":"' .. left .. '",' .. marked:sub(2)) end`

interface Marked {
  /** The digest that it had as its worker ended. */
  readonly left?: string
  readonly original: string
  readonly mark: driver.Mark
}

export const connect: driver.Connect = async (original, host) => {
  if (!/^\d+$/.test(original.database)) {
    throw new ContextError(
      "isolateDatabase got a Redis URL whose path is not a database's number. Pass one like redis://localhost/0.",
    )
  }
  // A cluster has no other database.
  const admin = await Connection.open(original, '0', host.root)
  try {
    if (String(await admin.ask('info', 'cluster')).includes('cluster_enabled:1')) {
      throw new ContextError(
        `${original.host} is a node of a Redis cluster, which has no numbered databases to give to workers. Run the tests against a single server.`,
      )
    }
    if (await hasSearchIndexes(admin)) {
      throw new ContextError(
        `The Redis at ${original.host} has search indexes, or a search module that cannot list them. Indexes work only in database 0, and emptying a copy may drop them all. Run the tests against a server that has none.`,
      )
    }
    const server = new RedisServer(original, host, admin)
    await server.lock()
    if (!(await server.isCopy())) return server
    await server.close()
    return undefined
  } catch (error) {
    admin.close()
    throw error
  }
}

/** The first version of the module cannot list its indexes, so there it may have some. */
async function hasSearchIndexes(admin: Connection): Promise<boolean> {
  const modules = String(await admin.ask('info', 'modules'))
  if (!/name=(ft|search),/.test(modules)) return false
  return admin.ask<Buffer[]>('FT._LIST').then(
    ({ length }) => length > 0,
    () => true,
  )
}

class RedisServer implements driver.Server {
  readonly #original: Address
  readonly #host: driver.Host
  readonly #admin: Connection
  readonly #token = randomUUID()
  #home = 0
  #empty: readonly number[] = []
  /** The copies of all originals, by number. */
  readonly #marked = new Map<string, Marked>()
  /** The databases that any client has selected. */
  #selected: readonly string[] = []

  constructor(original: Address, host: driver.Host, admin: Connection) {
    this.#original = original
    this.#host = host
    this.#admin = admin
  }

  /** A number that an ended run has left marked is the user's again, once a URL names it. */
  async isCopy(): Promise<boolean> {
    const { database } = this.#original
    const { mark } = this.#marked.get(database) ?? {}
    if (!mark) return false
    const isLive =
      mark.host === hostname() ? driver.isRunning(mark.pid) : this.#selected.includes(database)
    if (isLive && !mark.isKept) return true
    await this.#forget(database)
    return false
  }

  async lock(): Promise<void> {
    await this.#admin.ask('client', 'setname', this.#token)
    let holder = ''
    await driver.waitUntil(async () => {
      const clients = await this.#listClients()
      const gone = clients.includes(` name=${holder} `) ? '' : holder
      const taken = ` ${[this.#original.database, ...this.#selected].join(' ')} `
      const [home, token, empty] = await this.#admin.ask<[number, Buffer, number[]]>(
        'eval',
        LOCK_MARKS,
        2,
        MARKS,
        LOCK,
        this.#token,
        gone,
        taken,
      )
      if (home === 0) throw this.#fullError()
      this.#home = home
      this.#empty = empty
      return (holder = String(token)) === this.#token
    })
    // The last to hold the lock may have connected to its copy since.
    await this.#listClients()
    const [, names, values] = (await this.#admin.send(
      ['select', this.#home],
      ['hkeys', MARKS],
      ['hvals', MARKS],
    )) as Buffer[][]
    for (const [index, name] of names?.entries() ?? [])
      this.#marked.set(String(name), JSON.parse(String(values?.[index])) as Marked)
  }

  async list(): Promise<driver.Listed[]> {
    return [...this.#marked]
      .filter(([, { original }]) => original === this.#original.database)
      .map(([name, { mark }]) => ({ name, mark, isInUse: this.#selected.includes(name) }))
  }

  async create(mark: driver.Mark): Promise<driver.Copy> {
    if (String(this.#home) === this.#original.database) {
      throw new ContextError(
        `The database ${this.#original.label} was empty when another was copied, and now lists the harness's copies. Give your originals the low numbers.`,
      )
    }
    const originals = [...this.#marked.values()].map(({ original }) => original)
    const name = this.#empty
      .map(String)
      .find((each) => !this.#marked.has(each) && !originals.includes(each))
    if (!name) throw this.#fullError()
    await this.mark(name, mark)
    return this.reuse(name, mark, true)
  }

  async reuse(name: string, _: driver.Mark, isRecent: boolean): Promise<driver.Copy> {
    if (!isRecent && !(await this.#isAsLeft(name))) throw new ContextError('It has changed since.')
    const home = this.#home
    const loginFor = await createUser(this.#admin, this.#original, name)
    const connection = await Connection.open(this.#original, name, this.#host.root)
    const snapshots = new RedisSnapshots(connection, this.#host, this.#original.database, name)
    const release = async (isKept: boolean): Promise<void> => {
      if (!isKept) await snapshots.clear()
      await connection.ask('eval', SEAL, 1, MARKS, home, name)
    }
    const copy = await snapshotCopy(name, snapshots, release).catch((error: unknown) => {
      connection.close()
      throw error
    })
    const channels = new Channels(connection, name)
    return Object.assign(copy, { loginFor, check: (listener: string) => channels.check(listener) })
  }

  async mark(name: string, mark: driver.Mark): Promise<void> {
    const marked: Marked = { original: this.#original.database, mark }
    await this.#admin.ask('hset', MARKS, name, JSON.stringify(marked))
  }

  /** Any program may store keys under any number, so only what is still as a worker has left it is emptied. */
  async drop(name: string, isRecent: boolean): Promise<void> {
    if (isRecent || (await this.#isAsLeft(name)))
      await this.#admin.send(['select', name], ['flushdb'], ['select', this.#home])
    else {
      this.#host.notice(
        `the Redis database ${this.#original.host}/${name} was a copy in an earlier run, and has keys that the harness cannot show to be its own. It leaves them there.`,
        `If a run that was killed has left them, free the number with \`redis-cli -n ${name} flushdb\`.`,
      )
    }
    await this.#forget(name)
  }

  async #isAsLeft(name: string): Promise<boolean> {
    const digest = String(
      await this.#admin.ask('eval', `${DIGEST} return digest(ARGV[1])`, 0, name),
    )
    return digest === '' || digest === this.#marked.get(name)?.left
  }

  async #forget(name: string): Promise<void> {
    await this.#admin.ask('hdel', MARKS, name)
    await dropUser(this.#admin, name)
    this.#marked.delete(name)
  }

  async close(): Promise<void> {
    await this.#admin.ask('eval', UNLOCK, 1, LOCK, this.#token).finally(() => this.#admin.close())
  }

  async #listClients(): Promise<string> {
    const clients = String(await this.#admin.ask('client', 'list'))
    this.#selected = [...clients.matchAll(/ db=(\d+) /g)].map(([, number = '']) => number)
    return clients
  }

  #fullError(): Error {
    return new ContextError(
      lines(
        `The Redis at ${this.#original.host} has too few free databases. isolateDatabase needs one for each worker, and one for its marks.`,
        'It takes only those that are empty and that no client has selected, and never number 0.',
        'Start the server with `--databases 64`, or lower `maxWorkers`.',
      ),
    )
  }
}
