import { builtin } from '../../support/globals.js'
import { Patches } from '../../support/patches.js'
import { UNSANDBOXED } from '../drivers/postgres/connection.js'
import type { Client, ClientClass, Pool } from './pg.js'

/** The classes in this file of each installed copy of a package that has been loaded. */
function loaded<T>(file: RegExp): { path: string; Class: T }[] {
  const { cache } = builtin('node:module').createRequire(import.meta.url)
  return Object.keys(cache)
    .filter((path) => file.test(path))
    .map((path) => ({ path, Class: cache[path]?.exports as T }))
    .filter(({ Class }) => typeof Class === 'function')
}

export const loadedPools = (): Pool[] =>
  loaded<{ prototype: Pool }>(/[\\/]pg-pool[\\/]index\.js$/).map(({ Class }) => Class.prototype)

/** Hears the queries of the other installed copies of `pg`, which go round the sandbox. */
export class OtherCopies {
  /** The folder of the last one that has sent a query. */
  lastSender: string | undefined
  readonly #watched = new WeakSet<object>()
  readonly #hasSandbox: (Class: object) => boolean

  constructor(hasSandbox: (Class: object) => boolean) {
    this.#hasSandbox = hasSandbox
  }

  watchLoaded(): void {
    for (const { path, Class } of loaded<ClientClass>(/[\\/]pg[^\\/]*[\\/]lib[\\/]client\.js$/)) {
      if (this.#watched.has(Class) || this.#hasSandbox(Class) || !Class.Query) continue
      this.#watched.add(Class)
      new Patches().aroundEach<Client>(Class.prototype, 'query', (client, query, args) => {
        if (!this.#hasSandbox(Class) && !(UNSANDBOXED in client))
          this.lastSender = path.slice(0, -'/lib/client.js'.length)
        return query.apply(client, args)
      })
    }
  }
}
