import { EventEmitter } from 'node:events'
import { Socket } from 'node:net'
import { ContextError, lines } from '../../../support/errors.js'
import { Patches } from '../../../support/patches.js'
import { now, real } from '../../../support/real-time.js'
import { GRACE_MS, type Host } from '../driver.js'
import { APPLICATION_NAME } from './connection.js'

// If the server ended a connection, its client might send one more query before it heard of that. So the
// application's connections are closed from this side, each between two transactions. They are found by
// their first message, which works for any client and through TLS.

/** The message by which the server says that it waits for a query, outside any transaction. */
const READY = Buffer.from('Z\0\0\0\x05I', 'latin1')
const PARSE = 'P'.charCodeAt(0)
const PROTOCOL = 3
/** How long a connection may go from one query to the next, before it is taken for that of an endless loop. */
const BUSY_MS = 50

interface Session {
  /** Whether the last answer ended with `READY`. Undefined for a client that reads by `onread`, with no event. */
  isReady: boolean | undefined
  /** The socket's `bytesRead` at its last request. */
  readBefore: number
  /** The text of the statements that it has prepared under a name. */
  readonly prepared: Set<string>
}

/** What `pg.Client` has, in whichever copy of `pg`. */
interface PgClient extends EventEmitter {
  readonly database?: string
  readonly connection?: object
  query: (...args: unknown[]) => unknown
}

/** The connections that the application, in this process, has to one copy. */
export class Clients {
  readonly #database: string
  readonly #host: Host
  readonly #sessions = new Map<Socket, Session>()
  /** While the copy is out of use, the first messages of new connections wait here. */
  #held: (() => void)[] | undefined
  #hasStranded = false

  constructor(database: string, host: Host) {
    this.#database = database
    this.#host = host
    new Patches().aroundEach<Socket>(Socket.prototype, 'write', (socket, write, args) => {
      const [data] = args
      const proceed = (): unknown => write.apply(socket, args)
      if (!Buffer.isBuffer(data)) return proceed()
      const session = this.#sessions.get(socket)
      if (session) noteRequest(session, socket, data)
      else if (this.#isLogin(data)) {
        const logIn = (): unknown => (this.#follow(socket), proceed())
        return this.#held ? this.#held.push(logIn) > 0 : logIn()
      }
      return proceed()
    })
  }

  /** Whether it has ended the connection of a client that nothing will connect again. */
  get hasStranded(): boolean {
    return this.#hasStranded
  }

  /** Ends all connections, and keeps new ones waiting while `work` runs. `cause` is the beginning of a sentence. */
  async without<T>(cause: string, work: () => Promise<T>): Promise<T> {
    const held: (() => void)[] = (this.#held = [])
    try {
      await this.#end([...this.#sessions.keys()], cause)
      return await work()
    } finally {
      this.#held = undefined
      for (const logIn of held) logIn()
    }
  }

  /** A prepared statement keeps the types that it was made with, even if a later test makes an object anew. */
  async endThoseThatPrepared(names: readonly string[], cause: string): Promise<void> {
    const escaped = names.map((name) => name.replaceAll(/[\\^$.*+?()[\]{}|]/g, '\\$&'))
    const mentions = new RegExp(`(?<!\\w)(${escaped.join('|')})(?!\\w)`, 'i')
    const stale = [...this.#sessions].filter(
      ([, { prepared }]) => names.length > 0 && [...prepared].some((text) => mentions.test(text)),
    )
    if (stale.length > 0)
      await this.#end(
        stale.map(([socket]) => socket),
        cause,
      )
  }

  #isLogin(data: Buffer): boolean {
    return (
      data.length > 8 &&
      data.readInt32BE(0) === data.length &&
      data.readInt16BE(4) === PROTOCOL &&
      data.includes(`database\0${this.#database}\0`) &&
      !data.includes(`application_name\0${APPLICATION_NAME}\0`)
    )
  }

  #follow(socket: Socket): void {
    if (socket.destroyed) return
    const session: Session = {
      isReady: undefined,
      readBefore: socket.bytesRead,
      prepared: new Set(),
    }
    this.#sessions.set(socket, session)
    // It comes first, since the client's own listener may send the next query.
    socket.prependListener('data', (data: Buffer) => {
      session.isReady = READY.equals(data.subarray(-READY.length))
    })
    socket.once('close', () => this.#sessions.delete(socket))
  }

  async #end(sockets: readonly Socket[], cause: string): Promise<void> {
    const close = (socket: Socket): void => {
      if (!this.#sessions.delete(socket)) return
      const patches = this.#silence(cause)
      try {
        // Node would say so only later, when a pool may have handed the connection out again.
        socket.destroy()
        // Through TLS, `pg` waits for the close of the socket underneath, but it hears of an error at once.
        if (socket.listenerCount('error') > 0) socket.emit('error', new Error(`${cause}.`))
        socket.emit('close', false)
      } finally {
        patches.revert()
      }
    }
    const closeIfIdle = (socket: Socket): void => {
      const session = this.#sessions.get(socket)
      if (session && socket.bytesRead > session.readBefore && session.isReady !== false)
        close(socket)
    }
    const waitUpTo = async (ms: number): Promise<void> => {
      const until = now() + ms
      while (now() < until && sockets.some((socket) => this.#sessions.has(socket))) {
        // By then whoever holds a connection has sent its next query, or has given the connection back.
        await new Promise((resolve) => real('setImmediate')(resolve))
        sockets.forEach(closeIfIdle)
      }
    }
    await waitUpTo(BUSY_MS)
    // A loop that never pauses is idle only as an answer arrives.
    for (const socket of sockets) socket.on('data', () => closeIfIdle(socket))
    await waitUpTo(GRACE_MS)
    sockets.forEach(close)
  }

  /**
   * `pg` reports a closed connection as an error, which ends the process if nobody listens. A pool still
   * hears of it from its client, and drops that client. Only a client that is used again has to fail.
   */
  #silence(cause: string): Patches {
    const isOnCopy = (client: unknown): client is PgClient =>
      (client as PgClient | undefined)?.database === this.#database &&
      (client as PgClient).connection !== undefined
    const what = `${cause}, which ended its connections.`
    const fix =
      "A single `pg.Client` cannot connect again. Use a `pg.Pool`, or connect for each test. If the file's tests may build on each other, call `isolateDatabase(url, { rewind: 'file' })` at its top."
    const patches = new Patches()
    patches.aroundEach<EventEmitter>(EventEmitter.prototype, 'emit', (emitter, emit, args) => {
      if (args[0] !== 'error') return emit.apply(emitter, args)
      if (!isOnCopy(emitter)) return isOnCopy(args[2]) || emit.apply(emitter, args)
      emitter.query = refusing(() => new ContextError(lines(what, fix)))
      if (emitter.listenerCount('error') > 0) return emit.apply(emitter, args)
      // It reports the close as a second error.
      emitter.on('error', () => {})
      this.#hasStranded = true
      // It would wait for a notification in vain, and never make a query that could fail.
      if (emitter.listenerCount('notification') > 0) this.#host.notice(what, fix)
      return true
    })
    return patches
  }
}

/** Each message is a letter, its length, and its fields. */
function noteRequest(session: Session, socket: Socket, data: Buffer): void {
  session.readBefore = socket.bytesRead
  for (let at = 0; at + 5 < data.length; at += 1 + Math.max(data.readInt32BE(at + 1), 4)) {
    const isNamedStatement = data[at] === PARSE && data[at + 5] !== 0
    if (!isNamedStatement) continue
    const start = data.indexOf(0, at + 5) + 1
    session.prepared.add(data.toString('utf8', start, data.indexOf(0, start)))
  }
}

/** A `query` that fails in the way that its caller expects. */
function refusing(create: () => Error): PgClient['query'] {
  return (...args) => {
    const callback = args.at(-1)
    if (typeof callback === 'function') return process.nextTick(callback, create())
    // A cursor or a stream is given back at once, so no promise could carry the error.
    if (typeof (args[0] as { submit?: unknown } | undefined)?.submit === 'function') throw create()
    return Promise.reject(create())
  }
}
