// It is installed as a package.
import { Socket } from 'node:net'

export class Cache {
  static made = 0
  id = Cache.made++
  #entries = new Map()
  get size() {
    return this.#entries.size
  }
  set(key, value) {
    this.#entries.set(key, value)
  }
}

export function createStore() {
  let state = 0
  return { read: () => state, write: (next) => (state = next), subscribe() {} }
}

export class Pool {
  isOpen = true
  queries = 0
  sockets = []
  query() {
    this.sockets[0] ??= new Socket()
    this.queries++
  }
  end() {
    this.sockets[0]?.destroy()
    this.isOpen = false
  }
}

export const settings = { defaults: { locale: 'en', timeout: 0 } }
