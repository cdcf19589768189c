import { databaseOf, type Client, type ClientClass } from './pg.js'
import { Wire } from './wire.js'

/** Sends a query on a client's own connection. */
export type Direct = (
  client: Client,
  text: string,
  values?: unknown[],
) => Promise<{ command: string; rows: readonly Record<string, string>[] }>

/** Keeps the sandbox's connections between tests. */
export class Wires {
  readonly #Client: ClientClass
  readonly #idle = new Map<string, Wire[]>()
  /** The first client of each database. It has usually run the migrations, and may take other roles. */
  readonly #logins = new Map<string, Client>()
  #keeps = false

  constructor(Client: ClientClass) {
    this.#Client = Client
  }

  meet(client: Client): void {
    const database = databaseOf(client)
    if (!this.#logins.has(database) && client.processID) this.#logins.set(database, client)
  }

  /** An idle connection to a client's database. It may turn out to be dead. */
  takeIdle(client: Client): Wire | undefined {
    const idle = this.#idle.get(databaseOf(client)) ?? []
    while (idle.at(-1)?.isAlive === false) void idle.pop()?.close()
    return idle.pop()
  }

  /** The client that a connection to this client's database logs in as. */
  loginFor(client: Client): Client {
    return this.#logins.get(databaseOf(client)) ?? client
  }

  open(client: Client): Promise<Wire> {
    return Wire.open(this.#Client, this.loginFor(client))
  }

  async giveBack(database: string, wire: Wire): Promise<void> {
    if (!this.#keeps) return wire.close()
    this.#idle.set(database, [...(this.#idle.get(database) ?? []), wire])
  }

  async closeIdle(): Promise<void> {
    const wires = [...this.#idle.values()].flat()
    this.#idle.clear()
    await Promise.all(wires.map((wire) => wire.close()))
  }

  startKeeping(): void {
    this.#keeps = true
  }

  stopKeeping(): Promise<void> {
    this.#keeps = false
    this.#logins.clear()
    return this.closeIdle()
  }
}
