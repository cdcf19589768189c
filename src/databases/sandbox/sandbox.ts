import type { Span } from '../../core/state/span.js'
import { getOrCreate } from '../../support/maps.js'
import { now } from '../../support/real-time.js'
import type { Conversation } from './conversation.js'
import type { Reader } from './differences.js'
import { lateError, leftOpenError } from './errors.js'
import { Level } from './level.js'
import { databaseOf, type Client } from './pg.js'
import { Session } from './session.js'
import { Signal } from './signal.js'
import type { Direct, Wires } from './wires.js'

/** How long the end of a test waits for what is under way. */
const GRACE_MS = 500

/** What all sandboxes on one `pg` share. */
export interface Connections {
  readonly wires: Wires
  readonly direct: Direct
  readonly reader: Reader
  readonly sandboxes: Map<Span, Sandbox>
}

/** All that one test or suite does in its databases. It is rolled back when its span ends. */
export class Sandbox {
  readonly #connections: Connections
  readonly #levels = new Map<string, Promise<Level>>()
  readonly #ready = new Set<Level>()
  /** A suite's levels that have been found to have rows, or been dropped. */
  readonly #settled = new Map<string, Promise<Level | undefined>>()
  /** The end of each client's queue. */
  readonly #queues = new Map<Client, Promise<void>>()
  readonly #running = new Set<Conversation>()
  /** Clients that background work has used, which may be in the middle of something as a test ends. */
  readonly #ofBackground = new Set<Client>()
  /** Clients that it has taken from a pool, with the way to take each back by force. */
  readonly #checkouts = new Map<Client, { readonly isOwn: boolean; readonly seize: () => void }>()
  readonly #changed = new Signal()
  #hasEnded = false

  private constructor(
    connections: Connections,
    readonly span: Span,
  ) {
    this.#connections = connections
    span.onEnd(() => this.#end())
  }

  static of(connections: Connections, span: Span): Sandbox {
    return getOrCreate(connections.sandboxes, span, () => new Sandbox(connections, span))
  }

  get hasWritten(): boolean {
    return [...this.#ready].some((level) => level.hasWritten)
  }

  get sessions(): Session[] {
    return [...this.#ready].map(({ session }) => session)
  }

  /** Whether a client has a query under way or a transaction open. */
  isUsing(client: Client): boolean {
    return (
      this.#queues.has(client) ||
      [...this.#ready].some((level) => level.inTransaction.includes(client))
    )
  }

  /** Waits until it is this test's turn on the rows of its suites. */
  async takeTurns(): Promise<void> {
    const databases = new Set(this.#outers().flatMap((outer) => [...outer.#levels.keys()]))
    for (const database of [...databases].sort()) {
      const level = await this.#nest(database)
      if (level) this.#levels.set(database, Promise.resolve(level))
    }
  }

  /** Runs a query after its client's earlier ones. Resolves when it has its result or its error. */
  run(conversation: Conversation, isBackground: boolean): Promise<void> {
    const { client } = conversation
    if (isBackground) this.#ofBackground.add(client)
    else this.#ofBackground.delete(client)
    this.#running.add(conversation)
    const before = this.#queues.get(client)
    const run = async (): Promise<void> => {
      let failure: { error: unknown } | undefined
      try {
        await before
        const { reader, wires } = this.#connections
        const reading = reader.prepare(
          client,
          wires.loginFor(client).connectionParameters.user,
          this.span.owner.label,
        )
        if (reading) await reading
        if (this.#hasEnded) throw lateError(this.span.owner.label)
        await (await this.#levelFor(client)).run(conversation)
      } catch (error) {
        failure = { error }
      }
      this.#running.delete(conversation)
      if (this.#queues.get(client) === done) this.#queues.delete(client)
      if (failure) conversation.fail(failure.error)
      else conversation.succeed()
      this.#changed.send()
    }
    const done = run()
    this.#queues.set(client, done)
    return done
  }

  checkedOut(client: Client, isOwn: boolean, seize: () => void): void {
    this.#checkouts.set(client, { isOwn, seize })
  }

  released(client: Client): void {
    this.#checkouts.delete(client)
    this.#changed.send()
  }

  /** A client has closed, which ends its transaction. */
  async forget(client: Client): Promise<void> {
    for (const conversation of this.#running) {
      if (conversation.client === client) conversation.fail(new Error('Connection terminated'))
    }
    await this.#queues.get(client)
    for (const level of this.#ready) await level.forget(client)
    this.#changed.send()
  }

  #levelFor(client: Client): Promise<Level> {
    const database = databaseOf(client)
    let level = this.#levels.get(database)
    if (!level) {
      const { wires } = this.#connections
      level = this.#nest(database).then(
        (nested) =>
          nested ??
          this.#add(new Level(new Session(wires, client, this.span), this.span, this.#connections)),
      )
      this.#levels.set(database, level)
      this.#settled.delete(database)
    }
    return level
  }

  #add(level: Level): Level {
    this.#ready.add(level)
    // It has waited for its turn until after the end.
    if (this.#hasEnded) void level.end()
    return level
  }

  #outers(): Sandbox[] {
    const outers: Sandbox[] = []
    for (let span = this.span.outer; span; span = span.outer) {
      const outer = this.#connections.sandboxes.get(span)
      if (outer) outers.push(outer)
    }
    return outers
  }

  /** A level within that of the nearest suite which has rows in this database. */
  async #nest(database: string): Promise<Level | undefined> {
    for (const outer of this.#outers()) {
      const level = await outer.#withRows(database)
      if (level) return this.#add(await level.nest(this.span))
    }
    return undefined
  }

  /** A suite that has only read gives its connection up, so that its tests can run side by side. */
  #withRows(database: string): Promise<Level | undefined> | undefined {
    const own = this.#levels.get(database)
    if (own && !this.#settled.has(database)) {
      const settle = async (level: Level): Promise<Level | undefined> => {
        if (this.#running.size > 0 || (await level.hasRows())) return level
        this.#levels.delete(database)
        this.#ready.delete(level)
        await level.end()
        return undefined
      }
      this.#settled.set(
        database,
        own.then(settle, () => undefined),
      )
    }
    return this.#settled.get(database)
  }

  #leftOpen(): { queries: Conversation[]; transactions: Client[]; checkouts: Client[] } {
    const checkouts = [...this.#checkouts].filter(
      ([client, { isOwn }]) => isOwn || this.#ofBackground.has(client),
    )
    return {
      queries: [...this.#running],
      transactions: [...this.#ready].flatMap((level) => level.inTransaction),
      checkouts: checkouts.map(([client]) => client),
    }
  }

  async #end(): Promise<void> {
    const isQuiet = (): boolean =>
      Object.values(this.#leftOpen()).every((list) => list.length === 0)
    for (const until = now() + GRACE_MS; !isQuiet() && now() < until;)
      await this.#changed.wait(until - now())
    const { queries, transactions, checkouts } = this.#leftOpen()
    const { owner } = this.span
    this.#hasEnded = true
    for (const conversation of queries) conversation.fail(lateError(owner.label))
    await Promise.all([...this.#ready].map((level) => level.end()))
    this.#connections.sandboxes.delete(this.span)

    const leaked = checkouts.filter((client) => this.#checkouts.has(client))
    for (const client of leaked) this.#checkouts.get(client)?.seize()
    const isOwn = (client: Client): boolean => !this.#ofBackground.has(client)
    const faults = [
      queries.some(({ client }) => isOwn(client)) && 'a query or a cursor still running',
      transactions.some(isOwn) && 'a transaction still open',
      leaked.length > 0 && "a pool's client that was never released",
    ].filter(Boolean)
    if (faults.length > 0) owner.fault(leftOpenError(owner.label, faults.join(', and ')))
  }
}
