import { AsyncResource } from 'node:async_hooks'
import { activeContext } from '../../core/state/scope.js'
import { Span, type Task } from '../../core/state/span.js'
import { noticeOnce } from '../../support/errors.js'
import { Patches } from '../../support/patches.js'
import { ownerOf } from '../../support/values.js'
import { UNSANDBOXED } from '../drivers/postgres/connection.js'
import type { Attribution, Sender } from './attribution.js'
import { watchForBlockers } from './blockers.js'
import { Conversation } from './conversation.js'
import { Reader } from './differences.js'
import { connectError, lateError } from './errors.js'
import type { Checkout, Client, ClientClass, PgError, Pool } from './pg.js'
import { Sandbox, type Connections } from './sandbox.js'
import { noteSetting } from './settings.js'
import { statementsOf } from './statements.js'
import { Wires, type Direct } from './wires.js'

/** Background work has nobody to fail. */
const STRAY: Task = {
  label: 'work that belongs to no test',
  ended: false,
  hasTimedOut: false,
  fault() {},
}

/** What a late caller may still send: it cleans up, or it sets a new connection up for whoever is next. */
const HARMLESS = /^\s*(rollback|select version\(\)|(set|reset|unlisten)\s[^;]*);?\s*$/i

/** What code with no context may do to the server itself: make or drop a database, and look at its sessions. */
const ABOUT_SERVER =
  /^\s*((create|drop)\s+database\s|select\s[^;]*?\bfrom\s+pg_stat_activity\b)[^;]*;?\s*$/i

function textOf(config: unknown): string {
  const text = typeof config === 'string' ? config : (config as { text?: unknown }).text
  return typeof text === 'string' ? text : ''
}

/** As `AsyncResource.bind`, which takes as long as a query's round trip does. */
function inCallersScope(callback: Checkout): Checkout {
  const caller = new AsyncResource('PostgresSandbox')
  return (...args) => caller.runInAsyncScope(callback, undefined, ...args)
}

/** Sends each query of one `pg` to its sender's sandbox. */
export class Router {
  readonly connections: Connections
  readonly #Client: ClientClass
  readonly #attribution: Attribution
  readonly #pools = new WeakSet<object>()
  #queries = 0
  readonly #query: Client['query']
  /** The sandbox in which background work has begun something on a client. It must end there. */
  readonly #begun = new WeakMap<Client, Sandbox>()

  constructor(Client: ClientClass, pool: Pool, attribution: Attribution) {
    this.#Client = Client
    this.#attribution = attribution
    const query = (this.#query = Reflect.get(Client.prototype, 'query'))
    const direct: Direct = (client, text, values) =>
      query.call(client, text, values) as ReturnType<Direct>
    this.connections = {
      wires: new Wires(Client),
      sandboxes: new Map(),
      direct,
      reader: new Reader(direct),
    }

    // For good, since a test's late query must be refused even after its context has closed.
    const patches = new Patches()
    patches.aroundEach<Client>(Client.prototype, 'query', (client, _, args) =>
      this.#route(client, args),
    )
    patches.aroundEach<Client>(Client.prototype, 'end', (client, end, args) => {
      this.#forget(client)
      return end.apply(client, args)
    })
    this.watchPools(ownerOf(pool, 'connect'))
  }

  /** How many queries it has seen. */
  get queries(): number {
    return this.#queries
  }

  /** Takes the class of `pg-pool`, which `pg.Pool` extends. That may serve another copy of `pg` too. */
  watchPools(prototype: object): void {
    if (this.#pools.has(prototype)) return
    this.#pools.add(prototype)
    new Patches().aroundEach<Pool>(prototype, 'connect', (pool, connect, args) =>
      pool.Client === this.#Client || pool.Client?.prototype instanceof this.#Client
        ? this.#checkOut((done) => connect.call(pool, done), args[0] as Checkout | undefined)
        : connect.apply(pool, args),
    )
  }

  #route(client: Client, args: unknown[]): unknown {
    // `pg` has its own errors for these, and sends nothing.
    if (!args[0] || client._ending || !client._queryable) return this.#query.apply(client, args)
    if (UNSANDBOXED in client) return this.#query.apply(client, args)
    this.#queries++
    const sender = this.#attribution.sender()
    if (sender.kind !== 'direct' || sender.context) this.connections.wires.meet(client)
    const text = textOf(args[0])
    const isDirect =
      sender.kind === 'direct' ||
      (sender.kind === 'late' && HARMLESS.test(text)) ||
      (!activeContext() && ABOUT_SERVER.test(text))
    if (isDirect) return this.#sendDirectly(client, args, sender)
    const conversation = new Conversation(this.#Client, client, args)
    if (sender.kind === 'late') process.nextTick(() => conversation.fail(lateError(sender.label)))
    else if (sender.kind === 'span' && sender.isOwn)
      void Sandbox.of(this.connections, sender.span).run(conversation, false)
    else void this.#runInBackground(conversation, sender)
    return conversation.result
  }

  #sendDirectly(client: Client, args: unknown[], sender: Sender): unknown {
    const text = textOf(args[0])
    if (/\b(set|reset|discard)\b/i.test(text)) {
      for (const statement of statementsOf(text))
        if (statement.kind === 'session') noteSetting(client, statement)
    }
    // An idle connection would keep a database from being dropped, or from being a template.
    if (/\b(drop|create|alter)\s+database\b/i.test(text)) void this.connections.wires.closeIdle()
    if (sender.kind === 'direct' && sender.context)
      watchForBlockers(this.connections, client, sender.context)
    return this.#query.apply(client, args)
  }

  async #runInBackground(
    conversation: Conversation,
    sender: Extract<Sender, { kind: 'span' | 'stray' }>,
  ): Promise<void> {
    const { client } = conversation
    const begun = this.#begun.get(client)
    const sandbox =
      begun ??
      Sandbox.of(
        this.connections,
        sender.kind === 'span' ? sender.span : new Span(STRAY, sender.outer, false),
      )
    this.#begun.set(client, sandbox)
    await sandbox.run(conversation, true)
    const isOver = !this.connections.sandboxes.has(sandbox.span)
    // What is left of a transaction that a test's end has cut short must not reach the next test.
    const hasEndedIt = statementsOf(conversation.text).some(
      ({ kind }) => kind === 'commit' || kind === 'rollback',
    )
    if (sandbox.isUsing(client) && !(isOver && hasEndedIt)) return
    await this.#leave(client, sandbox)
  }

  async #leave(client: Client, sandbox: Sandbox): Promise<void> {
    if (this.#begun.get(client) === sandbox) this.#begun.delete(client)
    if (sandbox.span.owner !== STRAY) return
    if (sandbox.hasWritten) {
      noticeOnce(
        this,
        'background work wrote to Postgres between two tests, or among concurrent ones, or a file did as it loaded. The sandbox rolled that back at once.',
        'Await such work in the test, the hook or the start that sets it off, and run tests that rely on it one after the other. Or use isolateDatabase.',
      )
    }
    await sandbox.span.end()
  }

  #forget(client: Client): void {
    for (const sandbox of this.connections.sandboxes.values()) {
      if (sandbox.isUsing(client))
        void sandbox.forget(client).then(() => this.#leave(client, sandbox))
    }
  }

  /** A pool calls a waiting callback in the scope of whoever has released a client, which may be another test. */
  #checkOut(connect: (done?: Checkout) => unknown, callback: Checkout | undefined): unknown {
    const sender = this.#attribution.sender()
    if (sender.kind === 'direct') return connect(callback && inCallersScope(callback))
    if (!callback) {
      return new Promise((resolve, reject) =>
        this.#checkOut(connect, (error, client) => (error ? reject(error) : resolve(client))),
      )
    }
    const answer = inCallersScope(callback)
    const span = sender.kind === 'span' ? sender.span : undefined
    return connect((error: PgError | undefined, client, release) => {
      if (error || !client || !release) {
        const isFull = error?.code === '53300' && span
        return answer(
          isFull ? connectError(span.owner.label, 'the database', error) : error,
          client,
          release,
        )
      }
      const isOwn = sender.kind === 'span' && sender.isOwn
      const late = sender.kind === 'late' ? sender.label : isOwn && span?.isOver && span.owner.label
      if (!late)
        return answer(
          undefined,
          client,
          span && !span.isOver ? this.#lend(client, release, span, isOwn) : release,
        )
      release()
      answer(lateError(late), undefined, () => {})
    })
  }

  /** Has a sandbox look after a pool's client. Returns the way to release it. */
  #lend(
    client: Client,
    release: (destroys?: unknown) => void,
    span: Span,
    isOwn: boolean,
  ): Client['release'] {
    const sandbox = Sandbox.of(this.connections, span)
    let isSeized = false
    sandbox.checkedOut(client, isOwn, () => {
      isSeized = true
      // Its holder may still use it, so it must not go to anyone else.
      release(true)
    })
    return (client.release = (destroys) => {
      sandbox.released(client)
      if (!isSeized) release(destroys)
    })
  }
}
