import { types } from 'node:util'
import { putBackObjects } from '../support/handles.js'
import { CLOSERS, dataOf } from '../support/methods.js'
import { isCover, Patches } from '../support/patches.js'
import { orNothing, ownerOf, ownValue } from '../support/values.js'
import { WeakBag } from '../support/weak-bag.js'
import { isProjects } from './authors.js'
import { whyNoState } from './no-state.js'

/**
 * The insides of a resource are not compared, but one that has been closed is not as good as new. Node's own
 * say whether they are open. A package's are seen to close by the call, such as `pool.end()`.
 */
export class Closings {
  readonly #ofNode = new WeakBag<object>()
  readonly #open = new WeakSet<object>()
  readonly #ofPackages = new WeakSet<object>()
  #called: object[] = []

  /** Takes any object that is not the project's own. */
  watch(object: object): void {
    const kind = whyNoState(object)
    if (kind === 'opaque') return
    if (!kind) return this.#watchCalls(object)
    this.#ofNode.add(object)
    if (isOpen(object)) this.#open.add(object)
  }

  /** The objects that have been closed since the last call. */
  take(): object[] {
    const closed = this.#called.splice(0)
    for (const object of this.#ofNode.items()) {
      if (isOpen(object)) this.#open.add(object)
      else if (this.#open.delete(object)) closed.push(object)
    }
    return closed
  }

  /** The patch is on the class, so that a spy on that class still is what the object's callers find. */
  #watchCalls(object: object): void {
    for (const key of CLOSERS) {
      const method = dataOf(object, key)
      if (typeof method !== 'function' || types.isProxy(method) || 'mock' in method) continue
      const home = ownerOf(object, key)
      if (isProjects(method) || putBackObjects.has(home)) continue
      this.#ofPackages.add(object)
      if (!isCover(method)) orNothing(() => this.#patch(home, key))
    }
  }

  #patch(home: object, key: string): void {
    new Patches().aroundEach(home, key, (self, close, args) => {
      // With an id, as in `sessions.destroy(id)`, such a call ends only that.
      const hasId = typeof args[0] === 'string' || typeof args[0] === 'number'
      if (!hasId && this.#ofPackages.has(self)) this.#called.push(self)
      return close.apply(self, args)
    })
  }
}

/** Whether it is a running interval, a listening server or a live stream. A timeout ends by itself. */
function isOpen(object: object): boolean {
  if (whyNoState(object) === 'timer')
    return Boolean(ownValue(object, '_repeat')) && !ownValue(object, '_destroyed')
  const stream = object as { listening?: boolean; writable?: boolean }
  return orNothing(() => stream.listening ?? stream.writable) === true
}
