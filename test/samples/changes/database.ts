import { defineContext, dynamic, log } from '../../support/kit'

export const database = defineContext({
  name: 'database',
  modules: [dynamic('rows', () => ({ all: [] }))],
  hooks: [{ onContextStart: () => log('start database') }],
})
