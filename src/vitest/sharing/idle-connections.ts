import type { Socket } from 'node:net'
import { availableParallelism } from 'node:os'
import type { RunningContext } from '../../core/state/running-context.js'
import { currentScope } from '../../core/state/scope.js'
import { workerConfig } from '../../internals/worker/state.js'
import { WORKER } from '../../isolation/journal/owners.js'
import { lifeCycle } from '../../isolation/life-cycle.js'
import { getOrCreate } from '../../support/collections.js'
import { isReferenced, onConnect } from '../../support/sockets.js'

/** What the idle contexts of all workers may hold between them. PostgreSQL allows 100 connections by default. */
const MAX_IN_RUN = 32

/** Counts the connections that each context, or a test on it, has opened and not closed. */
export class IdleConnections {
  readonly #limit = Math.floor(MAX_IN_RUN / (workerConfig().maxWorkers || availableParallelism()))
  readonly #sockets = new WeakMap<RunningContext, Set<Socket>>()

  /** Called once. The patch is the worker's own, so no file takes it back. */
  follow(): void {
    const end = lifeCycle.journal.beginWork(WORKER)
    onConnect((socket) => {
      const context = currentScope()?.context
      const sockets = context && getOrCreate(this.#sockets, context, () => new Set())
      if (sockets?.add(socket)) socket.once('close', () => sockets.delete(socket))
    })
    end()
  }

  /** The latest of these contexts keep their connections. */
  pastLimit(idle: readonly RunningContext[]): Set<RunningContext> {
    let total = 0
    const connected = idle.filter((context) => this.#countOf(context) > 0).reverse()
    return new Set(connected.filter((context) => (total += this.#countOf(context)) > this.#limit))
  }

  #countOf(context: RunningContext): number {
    return [...(this.#sockets.get(context) ?? [])].filter(isReferenced).length
  }
}
