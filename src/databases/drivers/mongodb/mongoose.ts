import { builtin } from '../../../support/globals.js'
import { withDeadline } from '../../../support/real-time.js'
import { CONNECT_MS } from '../driver.js'
import type { Document } from './client.js'
import { withIndexes } from './indexes.js'
import type { Definition, Schema } from './schema.js'

interface Model {
  /** Its collection and its indexes being made. */
  readonly $init?: Promise<unknown>
  readonly collection: { readonly name: string }
  readonly schema: { indexes(): [keys: Document, options: Document][] }
}

interface Mongoose {
  readonly connections?: readonly {
    name?: string
    readyState: number
    models: Record<string, Model>
  }[]
}

const ENTRY = /[\\/]mongoose[\\/]index\.js$/

/**
 * Mongoose makes a model's collection and indexes once, in the background, so they may appear in any test
 * and would never appear again, even in a later file. They therefore count as a part of every checkpoint, while the model is loaded.
 */
export class Models {
  readonly #database: string
  readonly #made = new WeakMap<Model, Definition>()
  #paths: string[] = []

  constructor(database: string) {
    this.#database = database
  }

  /** Looks for Mongoose among the loaded packages, which takes too long for each test. */
  search(): void {
    this.#paths = Object.keys(this.#modules).filter((path) => ENTRY.test(path))
  }

  /** Returns a promise if a model may still be making its indexes. */
  settle(): Promise<unknown> | undefined {
    const waiting = this.#models(true).filter((model) => !this.#made.has(model))
    if (waiting.length === 0) return undefined
    return withDeadline(
      Promise.allSettled(waiting.flatMap(({ $init }) => $init ?? [])),
      CONNECT_MS,
    ).catch(() => {})
  }

  /** Notes what the models have made, so that it also comes back after a test has dropped it. */
  adopt(schema: Schema): void {
    for (const model of this.#models(true)) {
      const found = schema.get(model.collection.name)
      if (!found || this.#made.has(model)) continue
      const names = model.schema
        .indexes()
        .map(([keys, { name }]) => name ?? Object.entries(keys).flat().join('_'))
      this.#made.set(model, {
        ...found,
        indexes: found.indexes.filter(({ name }) => names.includes(name)),
      })
    }
  }

  /** A schema, with what the models have made besides. */
  addTo(schema: Schema): Schema {
    const made = this.#models(false).flatMap((model): [string, Definition][] => {
      const definition = this.#made.get(model)
      return definition ? [[model.collection.name, definition]] : []
    })
    return withIndexes(schema, made)
  }

  get #modules(): NodeJS.Dict<NodeJS.Module> {
    return builtin('node:module').createRequire(import.meta.url).cache
  }

  #models(isConnected: boolean): Model[] {
    return this.#paths
      .flatMap((path) => (this.#modules[path]?.exports as Mongoose | undefined)?.connections ?? [])
      .filter(
        ({ name, readyState }) => !isConnected || (name === this.#database && readyState === 1),
      )
      .flatMap(({ models }) => Object.values(models))
  }
}
