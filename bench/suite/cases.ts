import type { PGlite } from '@electric-sql/pglite'
import type { FastifyInstance } from 'fastify'
import { afterEach, beforeEach, expect, test } from 'vitest'

type Application = () => { server: FastifyInstance; database: PGlite }

/** The five tests of each file. */
export function cases(taxPercent: number, application: Application): void {
  test.for([100, 200, 300, 400, 500])('bills %i', async (net) => {
    const { server, database } = application()
    const response = await server.inject({ method: 'POST', url: `/invoices/${net}` })
    const total = net + (net * taxPercent) / 100
    expect(response.json()).toEqual({ total })
    expect((await database.query('select total from orders')).rows).toEqual([{ total }])
  })
}

export function rollBackEach(application: Application): void {
  beforeEach(() => application().database.exec('begin'))
  afterEach(() => application().database.exec('rollback'))
}
