import type { PGlite } from '@electric-sql/pglite'
import { defineContext, type ContextHooks } from 'context-harness'
import { postgres } from './database'

const rollback: ContextHooks = {
  async aroundTest(runTest, context) {
    const database = context.get<PGlite>('database')
    await database.exec('begin')
    await runTest()
    await database.exec('rollback')
  },
}

export const database = defineContext({
  name: 'database',
  modules: [postgres],
  hooks: [rollback],
})
