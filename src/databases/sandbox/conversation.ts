import { AsyncResource } from 'node:async_hooks'
import type { AnyMethod } from '../../support/methods.js'
import { startTimer } from '../../support/real-time.js'
import { Outbox } from './outbox.js'
import type { Client, ClientClass, Connection, Message, Submittable } from './pg.js'
import { isAnswered, type Command } from './wire.js'

/** The server's messages that a query has a method for: those that carry data, and those that do not. */
const WITH_DATA = new Set(['rowDescription', 'dataRow', 'commandComplete', 'copyData'])
const BARE = new Set(['portalSuspended', 'emptyQuery', 'copyInResponse'])
const HANDLERS = new Map(
  [...WITH_DATA, ...BARE].map((name) => [name, `handle${name[0]?.toUpperCase()}${name.slice(1)}`]),
)

/**
 * One call of `client.query`, from its submission to its result. Its commands go out in batches, and
 * between two batches of a cursor, other queries can run.
 */
export class Conversation {
  readonly client: Client
  /** What `client.query` returns. */
  readonly result: unknown
  readonly text: string
  /** Whether it may take the socket over as it is submitted, as the streams for `COPY` do. */
  readonly takesSocket: boolean
  readonly #query: Submittable
  readonly #caller = new AsyncResource('PostgresSandbox')
  readonly #outbox: Outbox
  #isSubmitted = false
  #isLastBatch = true
  #isOver = false
  #stopTimer: (() => void) | undefined

  constructor({ Query }: ClientClass, client: Client, [config, values, callback]: unknown[]) {
    const given = config as Submittable & { readonly query_timeout?: number }
    const isGiven = typeof given.submit === 'function'
    const query = (this.#query = isGiven ? given : new Query(config, values, callback))
    this.client = client
    this.takesSocket = !(query instanceof Query || 'cursor' in query || 'close' in query)
    this.#outbox = new Outbox(client, Boolean(query.rows))
    this.text =
      query.text ?? query.cursor?.text ?? this.#outbox.parsedStatements[query.name ?? ''] ?? ''
    if (isGiven) {
      query.callback ??= (
        typeof values === 'function' ? values : callback
      ) as Submittable['callback']
      this.result = query
    } else if (!query.callback) {
      this.result = new Promise((resolve, reject) => {
        query.callback = (error, result) => (error ? reject(error) : resolve(result))
      }).catch((error: Error) => {
        // As `pg` does, so that the trace leads to the caller.
        Error.captureStackTrace(error)
        throw error
      })
    } else if (typeof query.callback !== 'function')
      throw new TypeError('callback is not a function')
    if (client.binary) query.binary = true
    if (query._result) query._result._types ??= client._types
    const timeout = given.query_timeout || client.connectionParameters.query_timeout
    if (timeout)
      this.#stopTimer = startTimer(() => this.fail(new Error('Query read timeout')), timeout)
    // At once, as an idle client would: the caller may change the values, or close the cursor.
    if (!this.takesSocket) this.#submit()
  }

  get isOver(): boolean {
    return this.#isOver
  }

  get values(): unknown[] | undefined {
    return this.#query.values
  }

  /** Whether the batch that was taken last is the one that ends it. */
  get isLastBatch(): boolean {
    return this.#isLastBatch
  }

  /** Resolves when it has more to send, or is over. */
  waitForBatch(): Promise<void> {
    return this.#outbox.whenFull()
  }

  /** Its next commands, which always end in one that the server answers with "ready". */
  takeBatch(socket: Connection | undefined): Command[] {
    if (this.takesSocket) this.#outbox.lend(socket)
    this.#submit()
    const commands = this.#outbox.take()
    const end = commands.findIndex(isAnswered)
    this.#isLastBatch = end >= 0
    // A named portal outlives a Sync, as long as the transaction is open.
    return this.#isLastBatch ? commands.slice(0, end + 1) : [...commands, ['sync']]
  }

  readonly hear = (name: string, message: Message): void => {
    if (this.#isOver) return
    const handler = HANDLERS.get(name)
    if (name === 'notice') this.#call(this.client, 'emit', name, message)
    else if (handler && BARE.has(name)) this.#call(this.#query, handler, this.#outbox)
    else if (handler) this.#call(this.#query, handler, message, this.#outbox)
    this.#emit(name, message)
  }

  succeed(): void {
    if (!this.#end()) return
    this.#call(this.#query, 'handleReadyForQuery', this.#outbox)
    this.#emit('readyForQuery')
  }

  fail(error: unknown): void {
    if (!this.#end()) return
    this.#call(this.#query, 'handleError', error, this.#outbox)
    this.#emit('readyForQuery')
  }

  #submit(): void {
    if (this.#isSubmitted) return
    this.#isSubmitted = true
    const error = this.#query.submit(this.#outbox)
    if (error) this.fail(error)
  }

  #end(): boolean {
    if (this.#isOver) return false
    this.#isOver = true
    this.#stopTimer?.()
    this.#outbox.seal()
    return true
  }

  #emit(name: string, message?: Message): void {
    if (this.#outbox.listenerCount(name) > 0) this.#call(this.#outbox, 'emit', name, message)
  }

  /** A callback's next query must go to the same test, and what it throws is no failure of the sandbox. */
  #call(target: object, method: string, ...args: unknown[]): void {
    try {
      this.#caller.runInAsyncScope(Reflect.get(target, method) as AnyMethod, target, ...args)
    } catch (error) {
      process.nextTick(() => {
        throw error
      })
    }
  }
}
