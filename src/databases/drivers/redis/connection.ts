import type { Socket } from 'node:net'
import { messageOf } from '../../../support/errors.js'
import { withDeadline } from '../../../support/real-time.js'
import type { Address } from '../address.js'
import { ANSWER_MS, CONNECT_MS, connectError, loadPeer, ServerError } from '../driver.js'

export type Command = readonly [name: string, ...args: (string | number | Buffer)[]]

/** As much of `ioredis` as is needed. */
interface Client {
  readonly status: string
  readonly stream: Socket
  on(event: 'error', listener: (error: Error) => void): void
  connect(): Promise<void>
  disconnect(): void
  monitor(): Promise<Client>
  on(
    event: 'monitor',
    listener: (time: string, command: string[], source: string, database: string) => void,
  ): void
  callBuffer(...command: Command): Promise<unknown>
}

/** A connection of the harness's own, to one numbered database. Text comes back as buffers. */
export class Connection {
  readonly #open: () => Promise<Client>
  #client: Client

  private constructor(client: Client, open: () => Promise<Client>) {
    this.#client = client
    this.#open = open
  }

  static async open(server: Address, database: string, root: string): Promise<Connection> {
    const Redis = loadPeer('ioredis', root) as new (url: string, options: object) => Client
    const open = async (): Promise<Client> => {
      const client = new Redis(
        server.withOnly(/^(family|host|port|path|tls|username|password)=/).urlOf(database),
        {
          lazyConnect: true,
          retryStrategy: () => null,
        },
      )
      // `connect` rejects with no more than "Connection is closed".
      let cause: Error | undefined
      client.on('error', (error) => (cause ??= error))
      await withDeadline(client.connect(), CONNECT_MS).catch((error: Error) => (cause ??= error))
      if (!cause) return client
      client.disconnect()
      throw connectError(server, cause)
    }
    return new Connection(await open(), open)
  }

  /** Sends commands in one write, and resolves to their answers. A lost connection is opened again. */
  async send(...commands: Command[]): Promise<unknown[]> {
    if (this.#client.status === 'end') this.#client = await this.#open()
    const client = this.#client
    client.stream.cork()
    const answers = Promise.all(commands.map((command) => client.callBuffer(...command)))
    client.stream.uncork()
    return withDeadline(answers, ANSWER_MS).catch((error: unknown) => {
      if (client.status === 'end') return this.send(...commands)
      // The client's error has the command, with its values.
      throw new ServerError(messageOf(error))
    })
  }

  async ask<T>(...command: Command): Promise<T> {
    return (await this.send(command))[0] as T
  }

  /** Has a second connection tell of each command that the server runs. */
  async monitor(listener: (command: string[], database: string) => void): Promise<void> {
    const monitor = await withDeadline(this.#client.monitor(), CONNECT_MS)
    monitor.on('error', () => {})
    monitor.on('monitor', (_time, command, _source, database) => listener(command, database))
    monitor.stream.unref()
  }

  close(): void {
    this.#client.disconnect()
  }
}
