// When a `keepWarm` context stays, and what it says when it cannot.
import { describe, expect, test } from 'vitest'
import { config, count, fileOn, filesOf, packageOf, passing } from '../support/project'

const project = (setupFile: string, more: Record<string, string> = {}) => ({
  'vitest.config.js': config({
    plugin: `{ reload: 'every-file' }`,
    test: `setupFiles: ['${setupFile}']`,
    inOrder: true,
  }),
  'contexts.ts': `import '${setupFile}'\nexport const a = defineContext({ ...logged('a'), keepWarm: true })`,
  ...filesOf(2, () => fileOn('a')),
  ...more,
})

test.for([
  ['a package', project('reflect-metadata')],
  ['a file that exports nothing', project('./setup.js', { 'setup.js': 'globalThis.region = 1' })],
] as const)('its module may import a setup file that is %s', async ([, files]) => {
  expect(count((await passing(files)).log, 'start a')).toBe(1)
})

test('a setup file with exports is each file’s own, so the context goes, with a notice', async () => {
  const { log, output } = await passing(
    project('./setup.js', { 'setup.js': 'export const seen = []' }),
  )
  expect(count(log, 'start a')).toBe(2)
  expect(count(output, 'has `keepWarm`, but its module imports the setup file setup.js')).toBe(1)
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
    'contexts.ts': `import './users'\nexport const a = defineContext({ ...logged('a'), keepWarm: true })`,
    ...filesOf(3, (index) =>
      index === 1
        ? `import { storage } from 'routes'; process.env.DB_URL = 'mine'; const { Users } = await import('./users'); ${listed}`
        : sharing,
    ),
  })
  expect(count(log, 'start a')).toBe(1)
})

test.each([
  ['close together', false],
  ['close one after the other', true],
])('a global that two contexts have set goes when they %s', async (_, keepWarm) => {
  const sets = (value: string) =>
    `hooks: [{ onContextStart: () => void (globalThis.app = '${value}') }]`
  const { output } = await passing({
    'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, inOrder: true }),
    'first.ts': `export const first = defineContext({ ${sets('first')} })`,
    'second.ts': `export const second = defineContext({ ${sets('second')}, keepWarm: ${keepWarm} })`,
    'a.test.ts': `import { first } from './first'
      import { second } from './second'
      test.each([first, second])('starts', async (context) => void (await rebindHolder(context)))`,
    'b.test.ts': `import { second } from './second'
      const before = globalThis.app
      testContext(second, { dirties: 'after-all' })
      test('has only what an open context has set', () => expect(before).toBe(${keepWarm ? `'second'` : undefined}))`,
    'c.test.ts': `test('has nothing of either', () => expect(globalThis.app).toBeUndefined())`,
  })
  expect(output).toContain('ran on 1 worker')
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
        export const a = define('a', { hooks, keepWarm: true })
        export const b = define('b', { hooks, keepWarm: true })`,
      ...filesOf(4, (index) =>
        index % 2 ? on('b') : on('a', index === 2 ? `{ dirties: 'after-all' }` : '{}'),
      ),
    })
    expect(log).toEqual(['start a', 'start b', 'close a', 'close b'])
  })

  test('by a module after `vi.resetModules` is there for the next file', () =>
    passing({
      'vitest.config.js': config({ plugin: `{ reload: 'as-needed' }`, inOrder: true }),
      'region.ts': `process.env.REGION = 'eu'`,
      'contexts.ts': `export const a = define('a')`,
      'f0.test.ts': `${fileOn('a')}
        beforeEach(async () => void (vi.resetModules(), await import('./region')))
        ${hasRegion}`,
      'f1.test.ts': `${fileOn('a')}\nimport './region'\n${hasRegion}`,
    }))
})
