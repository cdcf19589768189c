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
  options = { most: 10 }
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

let zone = 'UTC'
export class Clock {
  static get zone() {
    return zone
  }
  static set zone(next) {
    zone = next
  }
}

export class Queue {
  #isPaused = false
  pause(next = this.#isPaused) {
    return (this.#isPaused = next)
  }
}

export function createLimit() {
  let active = 0
  const enqueue = (more) => (active += more)
  return (more = 0) => enqueue(more)
}

/** A middleware. */
export function rateLimit() {
  let hits = 0
  return (request, response, next) =>
    request.url === '/' ? response.json(hits) : next(void hits++)
}

export class Logger {
  fd = 1
  status = 'idle'
  #level = 'info'
  get level() {
    return this.#level
  }
  set level(next) {
    this.#level = next
  }
  write() {
    this.status = 'busy'
  }
}
