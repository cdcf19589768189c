import type { Socket } from 'node:net'
import { reason, type Reason } from '../../internals/reasons.js'
import { reachableFrom } from '../../support/reachable.js'
import { isReferenced, onConnect } from '../../support/sockets.js'
import type { Owners } from '../journal/owners.js'

/** How many connections a worker's files may leave open between them. */
const MAX_LEFT_OPEN = 4
/** How many objects are searched for the owner of a connection. */
const MAX_SEARCHED = 200_000

/**
 * The end of a worker closes the connections that a file leaves open, and on a shared worker they would
 * pile up. Closing one could hang its client, so the worker ends once there are too many.
 */
export class Connections {
  /** Each socket that a file has opened, with the number of that file. */
  readonly #sockets = new Map<Socket, number>()
  #file = 0

  constructor(owners: Owners) {
    onConnect((socket) => {
      if (owners.lasting) return
      this.#sockets.set(socket, this.#file)
      socket.once('close', () => this.#sockets.delete(socket))
    })
  }

  /** Returns why the worker must end, if it must. `staying` gives the beans and exports that outlive the file. */
  endFile(staying: () => unknown[]): Reason | undefined {
    this.#file++
    if (!this.#isPilingUp()) return undefined
    // A pool that a shared bean holds opens its connections in tests too, and has a limit of its own.
    for (const object of reachableFrom(staying(), MAX_SEARCHED))
      this.#sockets.delete(object as Socket)
    const { length } = this.#open()
    return this.#isPilingUp() ? reason('open-connections', length) : undefined
  }

  /** An agent's idle sockets are unreferenced, and it closes them by itself. */
  #open(): [Socket, number][] {
    return [...this.#sockets].filter(([socket]) => socket.writable && isReferenced(socket))
  }

  #isPilingUp(): boolean {
    const open = this.#open()
    return open.length > MAX_LEFT_OPEN && new Set(open.map(([, file]) => file)).size > 1
  }
}
