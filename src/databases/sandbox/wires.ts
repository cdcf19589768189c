import { databaseOf, type Client, type ClientClass } from './pg.js'
import { Wire } from './wire.js'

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

  open(client: Client): Promise<Wire> {
    return Wire.open(this.#Client, this.#logins.get(databaseOf(client)) ?? client)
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
