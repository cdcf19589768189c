import { EventEmitter } from 'node:events'
import { getOrCreate } from '../../support/maps.js'
import type { Client, Connection, Sending } from './pg.js'
import type { Command } from './wire.js'

interface Bind {
  readonly statement?: string
  readonly portal?: string
  readonly binary?: boolean
  readonly values?: unknown[] | null
  readonly valueMapper?: (value: unknown, index: number) => unknown
}

/** The texts of each client's named statements. They are sent unnamed, since names are a session's. */
const prepared = new WeakMap<Client, Record<string, string>>()
let portals = 0

/** Stands in for a connection towards one query, and gathers what that sends. */
export class Outbox extends EventEmitter {
  readonly parsedStatements: Record<string, string>
  readonly submittedNamedStatements = {}
  readonly #portal: string
  readonly #commands: Command[] = []
  #socket: Connection | undefined
  #isFull = true
  #isSealed = false
  #wake: (() => void) | undefined

  constructor(client: Client, hasBatches: boolean) {
    super()
    const inherit = (): {} => Object.create(client.connection.parsedStatements) as {}
    this.parsedStatements = getOrCreate(prepared, client, inherit)
    // The sandbox's own statements between two batches would end an unnamed portal.
    this.#portal = hasBatches ? `context_harness_${++portals}` : ''
  }

  /** Gives the query the real socket, which the streams for `COPY` need. */
  lend(socket: Connection | undefined): void {
    this.#socket = socket
  }

  take(): Command[] {
    this.#isFull = false
    return this.#commands.splice(0)
  }

  /** Resolves when it has a whole batch, or is sealed. */
  async whenFull(): Promise<void> {
    if (!this.#isFull && !this.#isSealed) await new Promise<void>((wake) => (this.#wake = wake))
  }

  /** The query is over. */
  seal(): void {
    this.#isSealed = true
    this.#wake?.()
  }

  // The rest is what a query calls on a connection.

  get stream(): object {
    return this.#socket?.stream ?? {}
  }

  query(text: string): void {
    this.#add('query', text)
  }

  parse(parse: { text: string; name?: string }): void {
    if (parse.name) this.parsedStatements[parse.name] = parse.text
    else this.#add('parse', parse)
  }

  bind({ statement, portal, binary, values, valueMapper }: Bind): void {
    const mapped = valueMapper ? values?.map(valueMapper) : values
    if (statement) this.#add('parse', { text: this.parsedStatements[statement] })
    this.#add('bind', { portal: portal || this.#portal, binary, values: mapped })
  }

  describe({ type, name }: { type: string; name?: string }): void {
    this.#add('describe', { type, name: name || (type === 'P' ? this.#portal : '') })
  }

  execute({ portal, rows }: { portal?: string; rows?: number }): void {
    this.#add('execute', { portal: portal || this.#portal, rows })
  }

  close(what: object): void {
    this.#add('close', what)
  }

  flush(): void {
    this.#isFull = true
    this.#wake?.()
  }

  sync(): void {
    if (this.#portal) this.close({ type: 'P', name: this.#portal })
    this.#add('sync')
    this.flush()
  }

  sendCopyFail(message: string): void {
    this.#socket?.sendCopyFail(message)
  }

  sendCopyFromChunk(chunk: Buffer): void {
    this.#socket?.sendCopyFromChunk(chunk)
  }

  endCopyFrom(): void {
    this.#socket?.endCopyFrom()
  }

  #add(method: Sending, argument?: unknown): void {
    // A cursor that has failed waits for this as it closes.
    if (this.#isSealed) process.nextTick(() => this.emit('readyForQuery'))
    else this.#commands.push([method, argument])
  }
}
