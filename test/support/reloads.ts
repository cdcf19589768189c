// Sample projects that mock modules or keep state in them, for the plugin's `reload`.
import { onContext, packageOf, withoutContext, type Sample } from './samples'

interface Reloading extends Sample {
  /** How often the context `a` starts in each mode. Only `every-file` gives a file its own module state. */
  starts: { 'as-needed'?: number; 'every-file': number }
  isolated?: string[]
}

const ONCE = { 'as-needed': 1, 'every-file': 1 }

const numbered = (...texts: string[]) =>
  Object.fromEntries(
    texts.map((text, index) => [`${String(index).padStart(2, '0')}.test.ts`, text]),
  )

/** These files, with one that mocks nothing before, between and after them. */
const among = (plain: string, ...others: string[]) =>
  numbered(plain, ...others.flatMap((other) => [other, plain]))

const sees = (look: string, top = '', first = '') =>
  onContext(
    `test('x', async () => { ${first}\nconst value = await (${look}); see('it', () => value) })`,
    top,
  )

const MAIL = {
  'mail.ts': `//\nexport const send = () => 'real'\nexport const from = 'shop'\nexport class Queue { size() { return 1 } }`,
  'orders.ts': `//\nimport { send, from } from './mail'\nexport const atLoad = send()\nexport const place = () => [atLoad, send(), from]`,
  'shop.ts': `//\nexport { place } from './orders'\nexport const later = async () => (await import('./mail')).send()`,
}
const SHOP = `import { later, place } from './shop'`
const shops = (top = '', first = '') =>
  sees('Promise.all([place(), later()])', `${SHOP}\n${top}`, first)
const factory = (text: string) => `() => ({ send: () => '${text}', from: 'mock' })`

const BEANS = `//
  import 'reflect-metadata'
  import { ContainerModule, inject, injectable } from 'inversify'
  import { send } from './mail'; import { Database } from './contexts'; import { moduleOf } from './kit'
  @injectable() export class Orders {
    constructor(@inject(Database) readonly database) {}
    place() { return [send(), this.database instanceof Database] }
  }
  export const orders = moduleOf((bind) => bind(Orders).toSelf().inSingletonScope())`

const DATABASE = `import { injectable } from 'inversify'; import { url } from './settings'
  @injectable() export class Database { url = url }
  export const a = defineContext({ ...logged('a'), keepWarm: true, modules: [singletons(Database)] })`

const onApp = (top = '') => `${top}
  import { see } from './see'; import { shop } from './app'; import { Orders } from './beans'; import { Database } from './contexts'
  const app = testContext(shop)
  test('x', () => void see('the beans', () => [app.get(Orders).place(), app.get(Orders) instanceof Orders, app.get(Database).url]))`

export const RELOADS: Record<string, Reloading> = {
  'factories, automocks, `__mocks__` and `importActual`': {
    files: {
      ...MAIL,
      'fax.ts': `//\nexport const fax = () => 'real'`,
      '__mocks__/fax.ts': `//\nimport { vi } from 'vitest'\nexport const fax = vi.fn(() => 'from the folder')`,
      ...among(
        `${shops(`import { fax } from './fax'`)}\nsee('the fax', fax)`,
        shops(`vi.mock('./mail', ${factory('one')})`),
        shops(`vi.mock('./mail')`),
        `${shops(`vi.mock('./mail', { spy: true }); import { send, Queue } from './mail'`)}
        see('the spy', () => [send.mock.calls.length, new Queue().size()])`,
        shops(`vi.mock('./mail', async (actual) => ({ ...(await actual()), from: 'partial' }))`),
        sees(
          `vi.importActual('./mail').then(({ send }) => [send(), place()])`,
          `${SHOP}\nvi.mock('./mail', ${factory('two')})`,
        ),
        sees(`vi.importMock('./mail').then(({ send }) => [send(), place()])`, SHOP),
        ...Array(2).fill(
          sees(`[fax(), fax.mock.calls.length]`, `import { fax } from './fax'; vi.mock('./fax')`),
        ),
      ),
    },
    starts: ONCE,
  },
  'one mock right after another': {
    files: {
      ...MAIL,
      ...numbered(
        shops(`vi.mock('./mail', ${factory('one')})`),
        shops(`vi.mock('./mail', ${factory('two')})`),
        shops(`vi.mock('./mail')`),
        shops(`vi.mock('./mail'); import { send } from './mail'`, `send.mockReturnValue('set')`),
        shops(`vi.mock('./mail')`),
        shops(`vi.mock('./orders', () => ({ place: () => 'other' }))`),
        shops(`vi.mock('./mail', () => { throw new Error('never asked for') })`).replace(
          SHOP,
          'const later = () => 1, place = later',
        ),
        shops(),
      ),
    },
    starts: ONCE,
  },
  '`doMock`, `doUnmock`, `resetModules` and `hoisted`': {
    files: {
      ...MAIL,
      'mode.ts': `//\nexport const mode = [process.env.MODE_OF_SHOP, globalThis.flag]`,
      ...among(
        `${shops(`import { mode } from './mode'`)}\nsee('the mode', () => mode)`,
        sees(
          `import('./shop').then(({ place }) => place())`,
          '',
          `vi.doMock('./mail', ${factory('late')})`,
        ),
        shops('', `vi.doMock('./mail', ${factory('too late')})`),
        shops('', `place(); vi.doMock('./mail', ${factory('never used')})`).replace(
          ', later()',
          '',
        ),
        sees(
          `import('./shop').then((again) => [again.place(), place(), again.place === place])`,
          SHOP,
          `vi.resetModules(); vi.doMock('./mail', ${factory('after a reset')})`,
        ),
        sees(
          `import('./shop').then((again) => [again.place(), place()])`,
          `${SHOP}\nvi.mock('./mail', ${factory('at first')})`,
          `vi.doUnmock('./mail'); vi.resetModules()`,
        ),
        shops(
          `const { send } = vi.hoisted(() => ({ send: vi.fn(() => 'hoisted') })); vi.mock('./mail', () => ({ send, from: 1 }))`,
        ),
        sees(
          'mode',
          `import { mode } from './mode'
          vi.hoisted(() => { vi.stubEnv('MODE_OF_SHOP', 'test'); globalThis.flag = 1 })`,
        ),
      ),
    },
    // Variables that are stubbed as a file loads give it a context of its own, as they do without `reload`.
    starts: { 'as-needed': 2, 'every-file': 2 },
  },
  'a mock in a setup file, and in a helper': {
    test: `setupFiles: ['./setup.ts']`,
    files: {
      ...MAIL,
      'setup.ts': `vi.mock('./mail', () => ({ send: vi.fn(() => 'of the setup'), from: 'setup' }))`,
      'helper.ts': `vi.mock('./orders', () => ({ place: () => 'of the helper' }))`,
      ...among(
        `${shops(`import { send } from './mail'`, `send.mockReturnValueOnce('once')`)}
        see('the calls', () => send.mock.calls.length)`,
        shops(`vi.unmock('./mail')`),
        shops(`vi.mock('./mail', ${factory('own')})`),
        ...Array(2).fill(sees('place()', `import './helper'\n${SHOP}`)),
      ),
    },
    starts: ONCE,
  },
  'mocks by an alias, of a missing module, and of what a kept module imports late': {
    test: `alias: { '@mail': import.meta.dirname + '/mail.ts' }`,
    files: {
      ...MAIL,
      'contexts.ts': `export const later = async () => (await import('./mail')).send()
        export const a = defineContext({ ...logged('a'), keepWarm: true })`,
      ...among(
        ...([
          '',
          `vi.mock('@mail', ${factory('by its alias')})`,
          `vi.mock('missing', () => ({ default: 'made up' }))`,
        ].map((top) =>
          sees(
            `Promise.all([later(), import(name).then((each) => each.default, () => 'absent')])`,
            `import { later } from './contexts'\nconst name = 'missing'\n${top}`,
          ),
        ) as [string]),
      ),
    },
    starts: { 'as-needed': 2, 'every-file': 2 },
  },
  'mocks of packages and of Node’s modules': {
    files: {
      ...packageOf('cloud', { 'index.js': `export const upload = () => 'real'` }),
      ...packageOf('legacy', {
        'package.json': '{}',
        'index.js': `class Client { ping() { return 'real' } }\nmodule.exports = { ping: () => 'real', client: new Client() }`,
      }),
      'system.ts': `//
        import { EOL } from 'node:os'; import { existsSync } from 'fs'; import { upload } from 'cloud'; import legacy from 'legacy'
        export const probe = () => [EOL, existsSync('/nowhere'), upload(), legacy.ping(), legacy.client.ping(), legacy.client.ping.mock?.calls.length]`,
      ...among(
        ...([
          '',
          `vi.mock('node:os', () => ({ EOL: 'mock' }))`,
          `vi.mock('node:fs', async (actual) => ({ ...(await actual()), existsSync: () => true }))`,
          `vi.mock('cloud', () => ({ upload: () => 'mock' }))`,
          `vi.mock('cloud'); vi.mock('legacy')`,
          `vi.mock('cloud', { spy: true }); vi.mock('legacy', { spy: true })`,
        ].map((top) => sees('probe()', `import { probe } from './system'\n${top}`)) as [string]),
      ),
    },
    // The context's module imports `node:fs`, so the file that mocks that has a context of its own.
    starts: { 'as-needed': 2, 'every-file': 2 },
  },
  'top-level await, and a circle of imports that a mock is part of': {
    files: {
      ...MAIL,
      'left.ts': `//\nimport { right } from './right'; import { send } from './mail'\nexport const left = (n) => (n ? right(n - 1) : sent)\nconst sent = await new Promise((done) => setTimeout(done, 5, send()))`,
      'right.ts': `//\nimport { left } from './left'\nexport const right = (n) => left(n)`,
      ...among(
        sees('right(2)', `import { right } from './right'`),
        sees('left(2)', `import { left } from './left'; vi.mock('./mail', ${factory('one')})`),
        sees(
          'left(2)',
          `import { left } from './left'; vi.mock('./right', () => ({ right: () => 'cut' }))`,
        ),
        sees(
          'right(2)',
          `import { right } from './right'; vi.mock('./left', async () => ({ left: () => 'cut' }))`,
        ),
      ),
    },
    starts: ONCE,
  },
  'module state, a circle that depends on its entry, and a module that throws': {
    files: {
      'count.ts': `//\nlet count = 0\nexport const next = () => ++count`,
      'data.json': '{ "items": [] }',
      'outer.cjs': `module.exports = require('./inner.cjs')`,
      'inner.cjs': 'module.exports = []',
      'hen.ts': `//\nimport * as other from './egg'; import { attempt } from './see'\nexport const hen = ['hen', attempt(() => other.egg)]`,
      'egg.ts': `//\nimport * as other from './hen'; import { attempt } from './see'\nexport const egg = ['egg', attempt(() => other.hen)]`,
      'fussy.ts': `//\nif (!globalThis.ready) throw new Error('on purpose')\nexport const ok = 1`,
      ...numbered(
        ...['hen', 'egg'].flatMap((name) => [
          withoutContext(`import { next } from './count'; import { ${name} } from './${name}'; import data from './data.json'
          import { createRequire } from 'node:module'; import inner from './inner.cjs'
          test('x', () => void see('the state', () => [next(), ${name}, data.items.push(1), inner.push(1), createRequire(import.meta.url)('./outer.cjs').push(1)]))`),
          sees(
            `import('./fussy').then(({ ok }) => ok, ({ message }) => message)`,
            '',
            `globalThis.ready = ${name === 'egg'}`,
          ),
        ]),
      ),
    },
    starts: { 'every-file': 1 },
  },
  'decorated classes, beside a kept context whose id is a class': {
    files: {
      ...MAIL,
      'settings.ts': `//\nexport const url = 'real'`,
      'contexts.ts': DATABASE,
      'beans.ts': BEANS,
      'app.ts': `import { orders } from './beans'; import { a } from './contexts'
        export const shop = defineContext({ parent: a, modules: [orders] })`,
      ...among(
        onApp(),
        onApp(`vi.mock('./mail', ${factory('mock')})`),
        onApp(`vi.mock('./settings', () => ({ url: 'mock' }))`),
      ),
    },
    starts: { 'as-needed': 2, 'every-file': 2 },
  },
  'a container that a module exports, and classes that list themselves': {
    files: {
      ...MAIL,
      'provide.ts': `//
        import 'reflect-metadata'
        export const provide = (target) => Reflect.defineMetadata('provided', [target, ...(Reflect.getMetadata('provided', Reflect) ?? [])], Reflect)`,
      'container.ts': `//
        import { Container, injectable } from 'inversify'; import { provide } from './provide'; import { send } from './mail'
        @provide @injectable() export class Orders { place = send }
        export const container = new Container()
        for (const each of Reflect.getMetadata('provided', Reflect)) container.bind(each.name).to(each).inSingletonScope()`,
      'contexts.ts': `import { container } from './container'\nexport const a = defineContext({ ...logged('a'), container })`,
      ...among(
        ...(['', `vi.mock('./mail', ${factory('mock')})`].map((top) =>
          sees(
            `[app.get('Orders').place(), container.get('Orders') === app.get('Orders'), app.get('Orders') instanceof Orders]`,
            `import { container, Orders } from './container'\n${top}`,
          ),
        ) as [string]),
      ),
    },
    starts: { 'as-needed': 2, 'every-file': 3 },
  },
  'timers and listeners that a dropped module has left': {
    files: {
      ...packageOf('bus', {
        'index.js': `import { EventEmitter } from 'node:events'\nexport const bus = Object.assign(new EventEmitter(), { ticks: {} })`,
      }),
      'poller.ts': `//
        import { setInterval as every } from 'node:timers'; import { bus } from 'bus'
        const name = globalThis.__vitest_worker__.filepath
        const tick = () => { bus.ticks[name] = true }
        setInterval(tick, 1); every(tick, 1)
        const again = () => { tick(); setTimeout(again, 1) }
        export const begin = again
        bus.on('order', tick); bus.once('order', tick); process.on('SIGUSR2', tick)`,
      ...numbered(
        ...Array(3).fill(
          sees(
            `[Object.keys(bus.ticks).length, bus.listenerCount('order'), process.listenerCount('SIGUSR2')]`,
            `import { bus } from 'bus'; import { begin } from './poller'`,
            `begin(); bus.ticks = {}; await sleep(30)`,
          ),
        ),
      ),
    },
    starts: { 'every-file': 1 },
  },
  'a kept context’s timer, and a server that a dropped module has left': {
    files: {
      'contexts.ts': `export const clock = { ticks: 0 }
        export const a = defineContext({ keepWarm: true, hooks: [...logged('a').hooks, {
          onContextStart() { clock.timer = setInterval(() => clock.ticks++, 1) },
          onContextClose() { clearInterval(clock.timer) },
        }] })`,
      'server.ts': `//\nimport { createServer } from 'node:net'\ncreateServer().listen(0, '127.0.0.1')`,
      ...numbered(
        ...['', '', `import './server'`, '', ''].map((top) =>
          sees(
            'clock.ticks > before',
            `import { clock } from './contexts'\n${top}`,
            `const before = clock.ticks; await sleep(30)`,
          ),
        ),
      ),
    },
    starts: { 'every-file': 2 },
    isolated: ['it leaves a server running, which a reload cannot stop'],
  },
}
