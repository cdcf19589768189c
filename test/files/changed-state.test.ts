// What a file has changed, the next file does not get. The application is in test/samples/changes. Each file looks
// at all of it, and then makes one change. The right answer is that of the first file in plain Vitest.
import { readdirSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { config, packageOf, Project } from '../support/project'

const textOf = (name: string) =>
  readFileSync(`test/samples/changes/${name}`, 'utf8').replaceAll('../../support/', './')

const APP = {
  ...Object.fromEntries(readdirSync('test/samples/changes').map((name) => [name, textOf(name)])),
  ...packageOf('toolbox', { 'index.js': textOf('toolbox.js') }),
}

const RESTART = 'start shop'

/** Each change, and what the next file must pay for it: the beans that are built again, or a new start. */
const OF_BEANS: Record<string, [change: string, cost: string]> = {
  nothing: ['', ''],
  'a field': [`get('users').rows.push('kim')`, 'users report'],
  'a private field': [`get('users').secret('kept')`, 'users report'],
  'a private field, by a pattern': [`get('privates')[0].set([1])`, 'privates'],
  'a private field, by an increment': [`get('privates')[1].add()`, 'privates'],
  "a private field, by a constructor's closure": [`get('privates')[2].put(1)`, 'privates'],
  'what a fixed private field holds': [`get('privates')[3].add(1)`, 'privates'],
  'a closure': [`get('counter').add(1)`, 'counter'],
  'a frozen bean': [`Object.freeze(get('tax'))`, 'tax'],
  'a listener': [`get('bus').on('sale', () => {})`, 'bus listener'],
  'a bean that has subscribed': [`get('bus').emit('sale')`, 'listener bus listener'],
  "a package's cache": [`get('clients').cache.set('tea', 3)`, 'clients'],
  "a covered getter of a package's class": [
    `Object.defineProperty(get('clients').cache, 'size', { value: 9 })`,
    'clients',
  ],
  "a package's store": [`get('clients').store.write(1)`, 'clients'],
  'an object behind a proxy': [`get('wrapped').state.count++`, 'wrapped'],
  "the closure of a proxy's trap": [`get('wrapped').lookUp.tea = 3`, 'wrapped'],
  'what a promise holds': [`(await get('wrapped').ready).push(1)`, 'wrapped'],
  "a bound function's object": [`get('indirect').push(1)`, 'indirect'],
  "a bound function's argument": [`get('indirect').pushTo(1)`, 'indirect'],
  'a closure that a package has wrapped': [`await get('indirect').add(1)`, 'indirect'],
  'an inherited field': [
    `Object.getPrototypeOf(get('indirect').settings).locale = 'nl'`,
    'indirect',
  ],
  'a stopped interval': [`clearInterval(get('running').timer)`, 'running'],
  'a closed server': [`get('running').server.close()`, 'running'],
  "a module of Node's that closes a file": [
    `const { files } = get('running'); await new Promise((done) => files.close(files.openSync('package.json'), done))`,
    '',
  ],
  'a request': [`await ask('/7')`, ''],
  'a request that a middleware counts': [`await ask('/count')`, 'running'],
  'a new route': [`web().get('/new', () => {})`, 'running'],
  "a request that a package's middleware counts": [`await ask('/hits/more')`, 'running'],
  'a controller behind a far route': [`await ask('/visits?add')`, 'running'],
  'a setting of an application': [`web().set('title', 'mine')`, 'running'],
  'a new field in its locals': [`web().locals.user = 'kim'`, 'running'],
  'a list in its locals': [`web().locals.users.push('kim')`, 'running'],
  "a logger's level": [`get('logger').level = 'silent'`, 'logger'],
  "a logger's own field": [`get('logger').write(); const order = {}; order.status = 'paid'`, ''],
  "a private field of a bean that is a package's": [`get('queue').pause(true)`, 'queue'],
  "the closure of a package's helper": [`get('limit').run(1)`, 'limit'],
  'the closure of a local class': [`get('local').add(1)`, 'local'],
  'a promise that settles late': [`get('prices').get('settle')()`, ''],
  'a promise that a test settles': [`get('gate').open()`, 'gate'],
  "a bean's mock function": [`get('sender').send.mockReturnValue('told')`, ''],
  'a mock function far inside a lazy bean': [`get('sdk').a.b.send.mockReturnValue('told')`, ''],
  'a pool': [`get('clients').pool.query()`, ''],
  'a pool again': [`get('clients').pool.query()`, ''],
  'a method that is assigned on a used pool': [
    `get('clients').pool.query = function mine() {}`,
    'clients',
  ],
  'a new pool': [`get('clients').pool.query()`, ''],
  'a pool that is ended': [`get('clients').pool.end()`, 'clients'],
  'a pool that is used, and then ended': [
    `get('clients').pool.query(); get('clients').pool.end()`,
    'clients',
  ],
  'a method that is assigned on a pool at its first use': [
    `get('clients').pool.query(); get('clients').pool.query = function mine() {}`,
    'clients',
  ],
  'a setting of a pool at its first use': [
    `get('clients').pool.options.most = 1; get('clients').pool.query()`,
    'clients',
  ],
  'a new pool again': [`get('clients').pool.query()`, ''],
  'equal data': [`get('users').rows.push(1); get('users').rows = []`, ''],
  'a shared bean': [`get('prices').set('tea', 3)`, ''],
  "a parent's bean": [`get('rows').all.push(1)`, ''],
  'a field that gets too much to compare': [
    `get('list').items = new Array(200_000).fill(0)`,
    'list',
  ],
  'a lazy bean under a stub': [
    `vi.stubEnv('LATE_URL', 'stub'); await app.context.reset('late'); get('late')`,
    'late',
  ],
  "a bean that a start's hook has filled": [`get('seeded').items.pop()`, RESTART],
  'such a bean, by a reset': [`await app.context.reset('seeded')`, RESTART],
  'a constant': [`get('limits').most = 9`, RESTART],
  "a factory's closure": [`get('outer').items.push(1)`, RESTART],
}

const decorating = (type: string) =>
  `const { decorate, injectable } = await import('inversify'); decorate(injectable(), ${type})`

const OF_MODULES: typeof OF_BEANS = {
  'a spy in a test': [`vi.spyOn(code.flags, 'mode').mockReturnValue('spy')`, ''],
  'a spy on an assigned method, which the file then restores': [
    `const { text } = Response.prototype; Response.prototype.text = async () => 1
    vi.spyOn(Response.prototype, 'text'); Response.prototype.text = text`,
    '',
  ],
  'a shared module': [`(await import('./logging')).lines.push(1)`, ''],
  'the classes of globals': [
    `Response.prototype.text = async () => 1; Headers.extra = Reflect.extra = 1`,
    '',
  ],
  'what a module has put in a global': [`registry.add(1)`, RESTART],
  'what a start has put in a global': [`session.user = 'kim'`, RESTART],
  "a module's set": [`code.formats.add('pdf')`, RESTART],
  "a module's own variable": ['code.nextId()', RESTART],
  "a module's closure": ['code.tally(1)', RESTART],
  "a module's weak map": [`code.note('kept')`, RESTART],
  "a package's cache in a module": [`code.cache.set('tea', 3)`, RESTART],
  'a static field': ['code.Legacy.rate()', RESTART],
  'a private static field': ['code.Legacy.count(1)', RESTART],
  'a method': [`code.Legacy.prototype.greet = () => 'bye'`, RESTART],
  'a module that registers itself': [`await import('./registers')`, RESTART],
  "a package's setting": [`(await import('toolbox')).settings.defaults.locale = 'nl'`, RESTART],
  "a package's number": [`(await import('toolbox')).settings.defaults.timeout = 5`, RESTART],
  "a package's own counter": [`new (await import('toolbox')).Cache()`, ''],
  "a package's class": [
    `Object.defineProperty((await import('toolbox')).Cache.prototype, 'extra', { get() {} })`,
    RESTART,
  ],
  'a listener on the process': ['code.listen()', ''],
  "metadata on a class of Node's": [decorating(`(await import('node:events')).EventEmitter`), ''],
  'metadata on a class': [decorating('code.Users'), RESTART],
  "metadata on a package's class": [decorating(`(await import('toolbox')).Cache`), RESTART],
  "a package's accessor": [`(await import('toolbox')).Clock.zone = 'CET'`, RESTART],
  "a package's prototype for streams": [
    `(await import('express')).default.response.ok = () => {}`,
    RESTART,
  ],
}

const fileWith = (body: string, top = '') => `${top}
  import * as code from './app'; import { shop } from './contexts'; import { ask, looks, web } from './looks'
  log('file'); const app = testContext(shop); const get = (id) => app.get(id)
  test('it', async () => { ${body} })`

function projectOf(files: string[], options: Parameters<typeof config>[0]) {
  const project = new Project({
    'vitest.config.js': config({ inOrder: true, ...options }),
    ...Object.fromEntries(files.map((text, index) => [`${100 + index}.test.ts`, text])),
  })
  project.writeAsGiven(APP)
  return project
}

const PLAIN = { test: 'isolate: true' }
const seenIn = (log: string[]) => log.filter((line) => line.startsWith('sees'))

test.for([
  [
    'with the plugin',
    { ...OF_BEANS, ...OF_MODULES },
    { plugin: `{ report: { json: 'report.json' } }` },
  ],
  ['without the plugin', OF_BEANS, {}],
] as const)(
  '%s, no change reaches the next file, and only what has changed is made anew',
  async ([, changes, options]) => {
    const files = [...Object.values(changes), ['']].map(([change]) =>
      fileWith(`await looks(); ${change}`),
    )
    const project = projectOf(files, options)
    const [plain, { log, output }] = await Promise.all([
      projectOf(files.slice(0, 1), PLAIN).pass(),
      project.pass(),
    ])

    const after = log
      .join('\n')
      .split(/^file$/m)
      .slice(2)
      .map((text) => text.trim().split('\n'))
    const beforeTest = (lines: string[]) =>
      lines.slice(
        0,
        lines.findIndex((line) => line.startsWith('sees')),
      )
    const costOf = (lines: string[]) =>
      lines.includes(RESTART) ? RESTART : beforeTest(lines).join(' ').replaceAll('build ', '')
    const outcomes = Object.keys(changes).map((name, index) => {
      const [seen] = seenIn(after[index])
      return [name, seen === seenIn(plain.log)[0] ? costOf(after[index]) : seen]
    })
    expect(outcomes).toEqual(Object.entries(changes).map(([name, [, cost]]) => [name, cost]))
    expect(log.filter((line) => line === 'start database')).toHaveLength(1)
    if (!('plugin' in options)) return

    expect(output).toContain('ran on 1 worker')
    expect(output).toMatch(
      /(Files changed|holds an iterator).*, and .* took [\d.]+ m?s. If that state may pass between files, add .* to `shared`/,
    )
    const named = JSON.parse(project.read('report.json')).changes.map(
      ({ kind, name, path }) => `${kind} ${name} ${path}`,
    )
    expect(named).toEqual(
      expect.arrayContaining([
        'bean users rows',
        'bean list items',
        'bean wrapped state.count',
        'bean limits most',
        'bean logger level',
        'module app.ts formats',
        'module contexts.ts registry',
        'package toolbox settings.defaults.locale',
      ]),
    )
  },
)

describe('what a file does before its context starts', { tags: 'slow' }, () => {
  const TOPS = [
    '',
    `vi.spyOn(code.flags, 'mode').mockReturnValue('spy')`,
    '',
    `code.flags.mode = () => 'assigned'`,
    '',
    `import './registers'`,
    '',
    `import './registers'`,
    `vi.mock('./registers', () => ({}))`,
  ]

  test('is met by a start of its own, while the parent stays', async () => {
    const files = [...TOPS.slice(1), ...TOPS].map((top) => fileWith('await looks()', top))
    const [plain, { log }] = await Promise.all([
      projectOf(files.slice(TOPS.length - 1), PLAIN).pass(),
      projectOf(files, { plugin: '' }).pass(),
    ])
    const expected = seenIn(plain.log)
    expect(new Set(expected).size).toBe(4)
    expect(seenIn(log)).toEqual([...expected.slice(1), ...expected])
    expect(log.filter((line) => line === 'start database')).toHaveLength(1)
  })
})

test('a plugin of Chai ends the worker, unless a setup file installs it for all files', async () => {
  const uses = (name: string) =>
    `import { chai } from 'vitest'; chai.use(({ Assertion }) => Assertion.addMethod('${name}', () => {}))`
  const looks = `log(['common', 'mine'].filter((name) => name in expect(1)).join())`
  const project = projectOf([fileWith(looks), fileWith(looks, uses('mine')), fileWith(looks)], {
    plugin: '',
    test: `setupFiles: ['./chai.ts']`,
  })
  project.writeAsGiven({ 'chai.ts': uses('common') })
  const { log, output } = await project.pass()
  expect(log.filter((line) => line.startsWith('common'))).toEqual([
    'common',
    'common,mine',
    'common',
  ])
  expect(output).toContain('3 files ran on 2 workers')
  expect(output).toContain('a plugin of Chai has set the assertion mine')
})
