// When a context stays warm, and what the report says when it cannot.
import { describe, expect, test } from 'vitest'
import { config, count, fileOn, filesOf, packageOf, passing, Project } from '../support/project'

const project = (setupFile: string, more: Record<string, string> = {}) => ({
  'vitest.config.js': config({
    plugin: `{ report: { json: 'report.json' } }`,
    test: `setupFiles: ['${setupFile}']`,
    inOrder: true,
  }),
  'contexts.ts': `import '${setupFile}'\nexport const a = defineContext({ ...logged('a') })`,
  ...filesOf(2, () => fileOn('a')),
  ...more,
})

test.for([
  ['a package', project('reflect-metadata')],
  ['a file that exports nothing', project('./setup.js', { 'setup.js': 'globalThis.region = 1' })],
] as const)('its module may import a setup file that is %s', async ([, files]) => {
  expect(count((await passing(files)).log, 'start a')).toBe(1)
})

test('a setup file with exports is each file’s own, so the context goes', async () => {
  const sample = new Project(project('./setup.js', { 'setup.js': 'export const seen = []' }))
  expect(count((await sample.pass()).log, 'start a')).toBe(2)
  expect(sample.read('report.json')).toContain('because setup.js runs anew for each file')
})

test('a file with its own copy of a kept module sees only that copy in a decorator’s list', async () => {
  const listed = `test('x', () => expect(storage().controllers.map(({ target }) => target === Users)).toEqual([true]))`
  const sharing = `import { storage } from 'routes'; import { a } from './contexts'; import { Users } from './users'
    testContext(a); ${listed}`
  const { log } = await passing({
    ...project('reflect-metadata'),
    ...packageOf('routes', {
      'index.js': `export const storage = () => (globalThis.routesMetadataArgsStorage ??= { controllers: [] })
        export const Controller = (target) => void storage().controllers.push({ target })`,
    }),
    'users.ts': `import { Controller } from 'routes'\nexport class Users {}\nController(Users)`,
    'contexts.ts': `import './users'\nexport const a = defineContext({ ...logged('a') })`,
    ...filesOf(3, (index) =>
      index === 1
        ? `import { storage } from 'routes'; process.env.DB_URL = 'mine'; const { Users } = await import('./users'); ${listed}`
        : sharing,
    ),
  })
  expect(count(log, 'start a')).toBe(1)
})

test('with `keepWarm: false`, each file has its own context and its own modules, and the parent stays', async () => {
  const { log } = await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'db.ts': `export const db = define('db')`,
    'contexts.ts': `import { db } from './db'
      log('load'); export const a = define('a', { parent: db, keepWarm: false })`,
    ...filesOf(2, () => fileOn('a')),
  })
  expect(log.join()).toBe('load,start db,start a,close a,load,start a,close a,close db')
})

test('a start’s global is there for its timers and for its files’ tests, and for nothing else', async () => {
  const hook = `{ onContextStart() {
    globalThis.app = 'first'
    timer = setInterval(() => globalThis.app || log('a timer has missed it'), 0) }, onContextClose: () => clearInterval(timer) }`
  const on = (name: string) => `import { ${name} } from './${name}'
    await sleep(20); log('at load: ' + globalThis.app); testContext(${name}); test('x', () => log('in a test: ' + globalThis.app))`
  const { log, output } = await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'first.ts': `let timer; export const first = defineContext({ hooks: [${hook}] })`,
    'second.ts': `export const second = defineContext({})`,
    ...filesOf(4, (index) => on(index === 2 ? 'second' : 'first')),
  })
  expect(log).toEqual(
    ['first', 'first', undefined, 'first'].flatMap((value) => [
      'at load: undefined',
      `in a test: ${value}`,
    ]),
  )
  expect(output).toContain('2 contexts, 2 starts')
})

// No comparison can see an assignment of the value that is there already.
describe('a value that is assigned for the second time', () => {
  const hasRegion = `test('has the variable', () => expect(process.env.REGION).toBe('eu'))`

  test('by a start stays when the first context closes', async () => {
    const on = (name: string, options = '{}') =>
      `import { ${name} } from './contexts'\ntestContext(${name}, ${options})\n${hasRegion}`
    const { log } = await passing({
      'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, inOrder: true }),
      'contexts.ts': `const hooks = [{ onContextStart: () => void (process.env.REGION = 'eu') }]
        export const a = define('a', { hooks })
        export const b = define('b', { hooks })`,
      ...filesOf(4, (index) =>
        index % 2 ? on('b') : on('a', index === 2 ? `{ dirties: 'after-all' }` : '{}'),
      ),
    })
    expect(log).toEqual(['start a', 'start b', 'close a', 'close b'])
  })

  test('by a module after `vi.resetModules` is there for the next file', () =>
    passing({
      'vitest.config.js': config({ plugin: ``, inOrder: true }),
      'region.ts': `process.env.REGION = 'eu'`,
      'contexts.ts': `export const a = define('a')`,
      'f0.test.ts': `${fileOn('a')}
        beforeEach(async () => void (vi.resetModules(), await import('./region')))
        ${hasRegion}`,
      'f1.test.ts': `${fileOn('a')}\nimport './region'\n${hasRegion}`,
    }))
})

test('a file that mocks one of its modules gets the fixed address that the warm one holds', async () => {
  const { log } = await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'greeting.ts': `export const greeting = 'real'`,
    'contexts.ts': `import { once } from 'node:events'; import { createServer } from 'node:net'; import { greeting } from './greeting'
      const listen = async () => { const server = createServer().listen(import.meta.dirname + '/socket'); await once(server, 'listening')
        return { greeting, onContextClose: () => once(server.close(), 'close') } }
      export const a = defineContext({ modules: [dynamic('server', listen)] })`,
    ...filesOf(
      3,
      (index) => `${index === 1 ? `vi.mock('./greeting', () => ({ greeting: 'mock' }))` : ''}
      ${fileOn('a', `log(app.get('server').greeting)`)}`,
    ),
  })
  expect(log).toEqual(['real', 'mock', 'real'])
})

test('a binding that a file adds outside its tests is met by the lazy beans, and is gone for the next file', async () => {
  const file = (added: string) => `import { a } from './contexts'
    const { container } = await cachedContext(a)
    ${added && `container.bind('view').toConstantValue('${added}')`}
    const { views } = container.get('registry')
    test('x', () => log(views.join()))`
  const { log } = await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'contexts.ts': `const registry = dynamic('registry', () => ({ views: ContextHolder.getAll('view') }))
      export const a = defineContext({ lazy: true, modules: [constant('view', 'base'), registry] })`,
    ...filesOf(3, (index) => file(index === 1 ? 'graph' : '')),
  })
  expect(log).toEqual(['base', 'base,graph', 'base'])
})

test('a constant of an exported container is new for the next file, though another context keeps its module', async () => {
  await passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'contexts.ts': `import { Container } from 'inversify'
      const container = new Container(); container.bind('rows').toConstantValue([])
      export const a = defineContext({ container }); export const b = define('b')`,
    ...filesOf(4, (index) =>
      index === 0 ? fileOn('b') : fileOn('a', `expect(app.get('rows').push(1)).toBe(1)`),
    ),
    'g.test.ts': fileOn('b'),
  })
})
