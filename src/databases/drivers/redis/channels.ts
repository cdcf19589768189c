import { randomUUID } from 'node:crypto'
import { Socket } from 'node:net'
import { ContextError, lines, messageOf, printable } from '../../../support/errors.js'
import { Patches } from '../../../support/patches.js'
import { withDeadline } from '../../../support/real-time.js'
import { CONNECT_MS } from '../driver.js'
import type { Connection } from './connection.js'

const SUBSCRIBE = /\r\n\$\d+\r\n[ps]?subscribe\r\n/i
/** The channels of keyspace events, which have the number of their database. */
const EVENTS = /(?<=\r\n)__key(?:space|event)@(\d+)__:[^\r]*(?=\r\n\$)/g

/**
 * Channels belong to the whole server. This finds out whether the application has heard a message that was
 * published from another database: its sockets tell what it has heard, and `MONITOR` who has published.
 * That slows a server down, so it begins with the worker's first subscription.
 */
export class Channels {
  readonly #connection: Connection
  readonly #copy: string
  readonly #subscribers = new WeakSet<Socket>()
  /** Since the last check: what subscribers have received, and the channels that others have published on. */
  #heard = ''
  readonly #foreign = new Set<string>()
  #monitoring: Promise<unknown> | undefined
  #onEcho: ((text: string) => void) | undefined

  constructor(connection: Connection, copy: string) {
    this.#connection = connection
    this.#copy = copy
    new Patches().aroundEach<Socket>(Socket.prototype, 'write', (socket, write, args) => {
      const [data] = args as [string | Buffer]
      const isCommand = data?.[0] === '*' || data?.[0] === '*'.charCodeAt(0)
      if (isCommand && !this.#subscribers.has(socket) && SUBSCRIBE.test(data.toString('latin1')))
        this.#follow(socket)
      return write.apply(socket, args)
    })
  }

  /** Throws if `listener`, a test or a file, has heard another worker's message. */
  async check(listener: string): Promise<void> {
    if (!/message\r\n/.test(this.#heard)) return this.#forget()
    await this.#monitoring?.catch((error: unknown) => {
      throw new ContextError(
        `${listener} has heard a Redis message, and isolateDatabase cannot tell whether it was another worker's: ${messageOf(error)}. Let the user run MONITOR.`,
      )
    })
    // The monitor may be behind.
    const token = randomUUID()
    const echoed = new Promise<void>((done) => (this.#onEcho = (text) => text === token && done()))
    await this.#connection.ask('echo', token)
    await withDeadline(echoed, CONNECT_MS).catch(() => (this.#monitoring = undefined))
    const heard = this.#heard
    const channel =
      [...this.#foreign].find((each) => heard.includes(`\r\n${each}\r\n$`)) ??
      [...heard.matchAll(EVENTS)].find(([, number]) => number !== this.#copy)?.[0]
    this.#forget()
    if (channel === undefined) return
    throw new ContextError(
      lines(
        `${listener} has heard a message on the Redis channel "${printable(Buffer.from(channel, 'latin1').toString())}" that came from another worker or program. Channels belong to the whole server.`,
        "Put the number of the database, which ends the copy's URL, into the names of your channels, or set Vitest's `fileParallelism` to false.",
      ),
    )
  }

  #forget(): void {
    this.#heard = ''
    this.#foreign.clear()
  }

  #follow(socket: Socket): void {
    this.#subscribers.add(socket)
    socket.on('data', (data: Buffer) => (this.#heard += data.toString('latin1')))
    this.#monitoring ??= this.#connection.monitor(([name = '', text = ''], database) => {
      if (name === 'echo') this.#onEcho?.(text)
      else if (/^s?publish$/i.test(name) && database !== this.#copy)
        this.#foreign.add(unescaped(text))
    })
    // The subscription waits, so that no message comes before the monitor is there.
    socket.cork()
    const uncork = (): void => socket.uncork()
    this.#monitoring.then(uncork, uncork)
  }
}

const unescaped = (text: string): string =>
  text.replaceAll(/\\(x..|\\)/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(Number.parseInt(code.slice(1), 16)),
  )
