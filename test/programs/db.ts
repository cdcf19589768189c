// A client at the top of a module, as most applications have. `store.ts` is one of test/support/stores.
import { expect } from 'vitest'
import { define } from '../support/kit'
import { open } from './store'

export const { pool, write, read } = open(process.env.DATABASE_URL)
export const copy = process.env.DATABASE_URL.split('/').at(-1).replace(/\?.*/, '')
export const sees = async (...notes) => expect(await read()).toEqual(['seed', ...notes])

/** A context that writes its name as it starts. */
export const seeding = (name, more = {}) =>
  define(name, { hooks: [{ onContextStart: () => write(name) }], ...more })
