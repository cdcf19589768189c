import type { PGlite } from '@electric-sql/pglite'
import { defineContext, type ContextHooks } from 'context-harness'
import { postgres, shop, tax } from './modules'

const rollback: ContextHooks = {
  async aroundTest(runTest, context) {
    const database = context.get<PGlite>('database')
    await database.exec('begin')
    await runTest()
    await database.exec('rollback')
  },
}

const database = defineContext({ name: 'database', modules: [postgres], hooks: [rollback] })
export const tax0 = defineContext({ name: 'tax0', parent: database, modules: [shop, tax(0)] })
export const tax6 = defineContext({ name: 'tax6', parent: database, modules: [shop, tax(6)] })
export const tax9 = defineContext({ name: 'tax9', parent: database, modules: [shop, tax(9)] })
export const tax21 = defineContext({ name: 'tax21', parent: database, modules: [shop, tax(21)] })
