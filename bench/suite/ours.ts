import { defineContext } from 'context-harness'
import { database } from './database-context'
import { shop, tax } from './modules'

export const tax0 = defineContext({ name: 'tax0', parent: database, modules: [shop, tax(0)] })
export const tax6 = defineContext({ name: 'tax6', parent: database, modules: [shop, tax(6)] })
export const tax9 = defineContext({ name: 'tax9', parent: database, modules: [shop, tax(9)] })
export const tax21 = defineContext({ name: 'tax21', parent: database, modules: [shop, tax(21)] })
