import { randomUUID } from 'node:crypto'
import { hostname } from 'node:os'
import { ContextError, DatabaseSetupError, messageOf } from '../support/errors.js'
import { real } from '../support/real-time.js'
import type { Address } from './drivers/address.js'
import {
  isRunning,
  ServerError,
  type Copy,
  type Host,
  type Listed,
  type Mark,
  type Server,
} from './drivers/driver.js'
import { kindOf } from './kinds.js'

// Which copy a worker gets, and when a copy is dropped. The main process uses this too.

/** One run's dealings with the copies of one original. */
export class Copies {
  readonly original: Address
  readonly #host: Host
  #run: Mark

  /** `pid` is that of Vitest's main process. Only the plugin knows when its run `began`. */
  constructor(original: Address, host: Host, pid: number, began?: number) {
    this.original = original
    this.#host = host
    this.#run = { host: hostname(), pid, began, holder: randomUUID() }
  }

  /**
   * A copy for the caller alone, in the state of the original. If this is another spelling of an original
   * in `held`, it resolves to that. If the URL names a copy, it resolves to nothing.
   */
  take(held: readonly Copies[]): Promise<Copy | Copies | undefined> {
    return this.#withServer(async (server) => {
      const listed = await server.list()
      const same = held.find((each) => listed.some(({ mark }) => mark?.holder === each.#run.holder))
      if (same) return same
      this.#run = { ...this.#run, takenAt: real('Date').now() }
      for (const { name, mark } of listed.filter((each) => this.#isFree(each))) {
        const isRecent = this.#isOfRun(mark)
        const copy = mark && (await server.reuse(name, this.#run, isRecent).catch(() => undefined))
        if (copy) return server.mark(name, this.#run).then(() => copy)
        await server.drop(name, isRecent)
      }
      return server.create(this.#run)
    }).catch((error: unknown) => {
      const { original } = this
      const isWhole = error instanceof ContextError && !(error instanceof ServerError)
      throw new DatabaseSetupError(
        isWhole
          ? error.message
          : `isolateDatabase could not copy ${original.label}: ${original.conceal(messageOf(error))}.`,
      )
    })
  }

  /** Marks a copy as one that no run may take or drop, in the place of any that was kept before. */
  async keep(copy: Copy): Promise<void> {
    await this.#withServer(async (server) => {
      for (const { name, mark, isInUse } of await server.list())
        if (mark?.isKept && !mark.isOriginal && !isInUse) await server.drop(name, false)
      await server.mark(copy.name, { ...this.#run, isKept: true })
    })
  }

  /**
   * Marks for good the copy that is to show an original as it was, and resolves to its name. That is the run's
   * oldest, since a later one may have been made after the change. Its worker rewinds it as it sees the change.
   */
  async keepOriginal(copy: Copy): Promise<string> {
    const name = await this.#withServer(async (server) => {
      const [oldest = { name: copy.name, mark: this.#run }] = (await server.list())
        .filter(({ mark }) => this.#isOwn(mark) && mark?.began === this.#run.began)
        .filter(({ mark, isInUse }) => mark?.isOriginal || (isInUse && !mark?.isKept))
        .sort((one, other) => (one.mark?.takenAt ?? 0) - (other.mark?.takenAt ?? 0))
      await server.mark(oldest.name, {
        ...this.#run,
        ...oldest.mark,
        isKept: true,
        isOriginal: true,
      })
      return oldest.name
    })
    return name ?? copy.name
  }

  /** Drops the copies of this run, whose workers have all ended, and those that earlier runs have left. */
  async dropAll(): Promise<void> {
    await this.#withServer(async (server) => {
      const isOver = (each: Listed): boolean =>
        this.#isFree(each) || (this.#isOfRun(each.mark) && !each.mark?.isKept)
      for (const { name, mark } of (await server.list()).filter(isOver))
        await server.drop(name, this.#isOfRun(mark))
    })
  }

  #isOwn(mark: Mark | undefined): boolean {
    return mark?.host === this.#run.host && mark.pid === this.#run.pid
  }

  /** One process may have several runs, one after the other or at once. */
  #isOfRun(mark: Mark | undefined): boolean {
    return this.#isOwn(mark) && mark?.began !== undefined && mark.began === this.#run.began
  }

  /** A run that is still going keeps its copies, even while one lies idle between two isolated files. */
  #isFree({ mark, isInUse }: Listed): boolean {
    if (isInUse || mark?.isKept) return false
    return mark?.host !== this.#run.host || this.#isOwn(mark) || !isRunning(mark.pid)
  }

  async #withServer<T>(work: (server: Server) => Promise<T>): Promise<T | undefined> {
    const { connect } = await kindOf(this.original).load()
    const server = await connect(this.original, this.#host)
    try {
      return server && (await work(server))
    } finally {
      // The server drops a lock with its connection, and the first error says more.
      await server?.close().catch(() => {})
    }
  }
}
