import { test as base } from 'vitest'

export const test = base
  .extend({
    db: [
      async ({}, use) => {
        process.env.DB = 'up'
        await use('db')
      },
      { scope: 'worker' },
    ],
  })
  .extend('queue', { scope: 'worker' }, ({ db }) => (globalThis.queue = db))
