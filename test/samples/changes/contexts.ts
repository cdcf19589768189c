import { createLimit, Logger, Queue } from 'toolbox'
import { vi } from 'vitest'
import { defineContext, dynamic, log, moduleOf } from '../../support/kit'
import * as app from './app'
import { database } from './database'
import * as logging from './logging'

globalThis.registry = new Set()

const counter = () => {
  let count = 0
  return { add: (more = 0) => (count += more) }
}

const beans = {
  users: () => new app.Users(),
  report: () => new app.Report(),
  bus: () => new app.Bus(),
  listener: () => new app.Listener(),
  clients: () => new app.Clients(),
  counter,
  seeded: () => ({ items: [] }),
  prices: () => new Map(),
  tax: () => ({ rate: 21 }),
  mode: () => app.flags.mode(),
  late: () => ({ url: process.env.LATE_URL ?? app.flags.mode() }),
  wrapped: app.wrapped,
  privates: app.privates,
  gate: app.gate,
  local: app.local,
  queue: () => new Queue(),
  limit: () => ({ run: createLimit() }),
  logger: () => new Logger(),
  indirect: app.indirect,
  running: () => new app.Running().listen(),
  sender: () => ({ send: vi.fn(() => 'sent') }),
  list: () => ({ items: [] }),
}

const built = (name: string, make: () => unknown) =>
  dynamic(name, () => (log(`build ${name}`), make()))

// These are built again for each file, so their builds are not logged.
const ids = dynamic('ids', () => ({ free: [1, 2, 3].values() }))
const serials = dynamic('serials', app.numbers)
const sdk = dynamic('sdk', () => ({ a: { b: { send: vi.fn(() => 'sent') } } }))

const ofOneStart = () => {
  const outer = { items: [] }
  return moduleOf((bind) => {
    bind('limits').toConstantValue({ most: 3 })
    bind('outer')
      .toDynamicValue(() => outer)
      .inSingletonScope()
  })
}

export const shop = defineContext({
  name: 'shop',
  parent: database,
  modules: [
    ...Object.entries(beans).map(([name, make]) => built(name, make)),
    ids,
    serials,
    sdk,
    ofOneStart,
  ],
  lazy: (id) => ['late', 'ids', 'serials', 'sdk'].includes(id as string),
  shared: ['prices', logging],
  hooks: [
    {
      setApplicationContext: (context) => void (app.Legacy.holder = context),
      onContextStart(context) {
        log('start shop')
        globalThis.session = { user: 'none' }
        context.get<any>('seeded').items.push('seed')
      },
    },
  ],
})
