import { now } from '../../../support/real-time.js'
import { noticeSlowSeed, type Host } from '../driver.js'
import type { Snapshots } from '../snapshot-copy.js'
import type { Command, Connection } from './connection.js'

/** Each rewind restores every key. */
const MANY_KEYS = 2000
/** How far a time to live may be from the expected one, since the two clocks are read at different moments. */
const SLACK_MS = 200
/** A false alarm there would stop the run. */
const ORIGINAL_SLACK_MS = 5000

/** By key, in hex: the value as `DUMP` gives it, and the milliseconds that it has to live, or 0. */
type Snapshot = ReadonlyMap<string, { readonly value: Buffer; readonly ttl: number }>

const READ = `redis.call('select', ARGV[1])
  local all = {}
  for _, key in ipairs(redis.call('keys', '*')) do
    all[#all + 1] = { key, redis.call('dump', key), redis.call('pttl', key) }
  end
  return all`

/** A large hash or set is dumped in another order once it has been restored. This gives that dump. */
const DUMP_AGAIN = `redis.call('restore', KEYS[1], 0, ARGV[1])
  local dump = redis.call('dump', KEYS[1])
  redis.call('del', KEYS[1])
  return dump`

/** Redis tells of no change to a stream's groups, so a rewind does not ask what has changed. */
export class RedisSnapshots implements Snapshots<Snapshot> {
  readonly #connection: Connection
  readonly #host: Host
  readonly #original: string
  readonly #copy: string
  /** When the keys had the times to live of the last checkpoint. */
  #since = now()
  #copiedAt = now()

  constructor(connection: Connection, host: Host, original: string, copy: string) {
    this.#connection = connection
    this.#host = host
    this.#original = original
    this.#copy = copy
  }

  seededIn = (): string[] => []

  ofOriginal(): Promise<Snapshot> {
    this.#copiedAt = now()
    return this.#read(this.#original)
  }

  async ofCopy(last: Snapshot): Promise<Snapshot | undefined> {
    const snapshot = await this.#read(this.#copy)
    if (await this.#isSame(snapshot, last, now() - this.#since)) return undefined
    this.#since = now()
    return snapshot
  }

  /** In one transaction, so that a worker of a queue never finds the database half filled. */
  async restore(snapshot: Snapshot): Promise<void> {
    const fill = [...snapshot].map(([key, { value, ttl }]): Command => [
      'restore',
      Buffer.from(key, 'hex'),
      ttl,
      value,
    ])
    const commands: Command[] =
      fill.length > 0 ? [['multi'], ['flushdb'], ...fill, ['exec']] : [['flushdb']]
    const answers = await this.#connection.send(...commands)
    this.#since = now()
    const failure = [answers.at(-1)].flat().find((each) => each instanceof Error)
    if (failure) throw failure
  }

  async clear(): Promise<void> {
    await this.#connection.ask('flushdb')
  }

  async isCurrent(first: Snapshot): Promise<boolean> {
    return this.#isSame(
      await this.#read(this.#original),
      first,
      now() - this.#copiedAt,
      ORIGINAL_SLACK_MS,
    )
  }

  async #read(database: string): Promise<Snapshot> {
    const keys = await this.#connection.ask<[Buffer, Buffer, number][]>('eval', READ, 0, database)
    if (keys.length > MANY_KEYS) noticeSlowSeed(this.#host, 'Redis database', `${MANY_KEYS} keys`)
    return new Map(
      keys.map(([key, value, ttl]) => [
        key.toString('hex'),
        { value, ttl: ttl < 0 ? 0 : Math.max(ttl, 1) },
      ]),
    )
  }

  /** A key that has only aged, or expired, is no change. */
  async #isSame(
    snapshot: Snapshot,
    last: Snapshot,
    age: number,
    slack = SLACK_MS,
  ): Promise<boolean> {
    if ([...snapshot.keys()].some((key) => !last.has(key))) return false
    for (const [key, { value, ttl }] of last) {
      const found = snapshot.get(key)
      if (!found && ttl > 0 && ttl < age + slack) continue
      if (
        !found ||
        (ttl > 0 ? !found.ttl || Math.abs(ttl - age - found.ttl) > slack : found.ttl > 0)
      )
        return false
      if (found.value.equals(value)) continue
      const again = await this.#connection.ask<Buffer>(
        'eval',
        DUMP_AGAIN,
        1,
        'context-harness:dump',
        value,
      )
      if (!found.value.equals(again)) return false
    }
    return true
  }
}
