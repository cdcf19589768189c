import { defineContext } from 'context-harness'
import { rebindHolder, testContext } from 'context-harness/vitest'
import pg from 'pg'
import { expect, test } from 'vitest'
import { dynamic } from '../support/inversify'
import { newDatabase, serverUrl } from '../support/postgres'
import { query } from '../support/stores/postgres'

const app = testContext(defineContext({ name: 'host' }))

test.skipIf(!serverUrl)('idle contexts give up their connections', async () => {
  const connectionString = await newDatabase()
  const connect = () => {
    const pool = new pg.Pool({ connectionString, idleTimeoutMillis: 0 })
    return { pool, onContextClose: () => pool.end() }
  }
  for (let file = 0; file < 12; file++) {
    const undo = await rebindHolder(defineContext({ modules: [dynamic('database', connect)] }))
    const { pool } = app.get<any>('database')
    await Promise.all([1, 2, 3, 4].map(() => pool.query('select 1')))
    await undo()
  }
  const others = 'select pid from pg_stat_activity where datname = current_database()'
  // Two pools fit in a third of 32. Then come the last context's, and the one that asks.
  await expect.poll(() => query(connectionString, others)).toHaveLength(8 + 4 + 1)
})
