import { EventEmitter, once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:http'
import { promisify } from 'node:util'
import express from 'express'
import { Cache, createStore, Pool, rateLimit, settings } from 'toolbox'
import { ContextHolder } from '../../support/kit'

export const formats = new Set()
export const flags = { mode: () => 'real' }
export const cache = new Cache()
const notes = new WeakMap()
let lastId = 0

export const nextId = () => ++lastId
export const peekId = () => lastId
export const note = (text?: string) => (text ? notes.set(formats, text) : notes.get(formats))
export const tally = (
  (total) =>
  (more = 0) =>
    (total += more)
)(0)
export function* numbers() {
  for (let next = 0; ;) yield next++
}
export const locale = () => settings.defaults.locale

export class Legacy {
  static tax
  static #calls = 0
  static holder
  static count = (more = 0) => (Legacy.#calls += more)
  static rate() {
    return (Legacy.tax ??= ContextHolder.get('tax')).rate
  }
  greet() {
    return 'hello'
  }
}

export class Users {
  rows = []
  #secret = 'none'
  secret(next = this.#secret) {
    return (this.#secret = next)
  }
}

export class Report {
  users = ContextHolder.get<Users>('users')
  rowsAtFirst = this.users.rows.length
}

export class Bus extends EventEmitter {}

export class Listener {
  heard = 0
  constructor() {
    ContextHolder.get<Bus>('bus').on('sale', () => this.heard++)
  }
}

export class Clients {
  cache = new Cache()
  store = createStore()
  pool = new Pool()
  onContextClose() {
    this.pool.end()
  }
}

export function wrapped() {
  const prices = new Map()
  const late = new Promise((resolve) => ContextHolder.get<any>('prices').set('settle', resolve))
  const refuse = () => {
    throw new Error('The check has run a trap.')
  }
  return {
    state: new Proxy({ count: 0 }, { ownKeys: refuse, getPrototypeOf: refuse }),
    lookUp: new Proxy(
      {},
      { get: (_, key) => prices.get(key), set: (_, key, price) => !!prices.set(key, price) },
    ),
    ready: Promise.resolve([]),
    late,
  }
}

export function gate() {
  let open
  const opened = new Promise((resolve) => (open = resolve))
  return { open, peek: () => Promise.race([opened, Promise.resolve('closed')]) }
}

export function local() {
  let total = 0
  return new (class {
    add(more = 0) {
      return (total += more)
    }
  })()
}

export const listen = () => process.on('sale', () => {})

export const privates = () => [
  new (class {
    #value = 0
    read() {
      return this.#value
    }
    set(list) {
      ;[this.#value] = list
    }
  })(),
  new (class {
    #value = 0
    read() {
      return this.#value
    }
    add() {
      ++this.#value
    }
  })(),
  new (class {
    #value = 0
    put
    constructor() {
      this.put = (next) => (this.#value = next)
    }
    read() {
      return this.#value
    }
  })(),
  new (class {
    #value
    constructor() {
      this.#value = []
    }
    read() {
      return this.#value.length
    }
    add(item) {
      this.#value.push(item)
    }
  })(),
]

/** State that only a bound function, a package's wrapper or a prototype leads to. */
export function indirect() {
  const [list, extra] = [[], []]
  let total = 0
  return {
    push: list.push.bind(list),
    pushTo: ((to, ...items) => to.push(...items)).bind(null, extra),
    add: promisify((more, done) => done(null, (total += more))),
    settings: Object.create({ locale: 'en' }),
  }
}

/** An application with more routes than the check reads, and a middleware that counts. */
export function web() {
  let requests = 0
  const application = express().use('/count', (_, response) => response.json(++requests))
  application.use('/hits', rateLimit()).locals.users = []
  for (let index = 0; index < 100; index++)
    application.get(`/${index}`, (_, response) => response.end())
  const visits = new (class {
    count = 0
    show(request, response) {
      response.json((this.count += Number('add' in request.query)))
    }
  })()
  return application.use(express.Router().get('/visits', visits.show.bind(visits)))
}

export class Running {
  files = fs
  timer = setInterval(() => {}, 60_000)
  server = createServer(web())
  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening')
    return this
  }
  onContextClose() {
    clearInterval(this.timer)
    this.server.close()
  }
}
