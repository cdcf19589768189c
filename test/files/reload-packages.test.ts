// @module-tag slow
// `reloadPackages` gives each file its own copy of a package's state. Each suite runs on one worker.
import { describe, expect, test } from 'vitest'
import { config, filesOf, packageOf, Project } from '../support/project'

const suite = (names: string[], files: Record<string, string>, test = '', reload = 'every-file') =>
  new Project({
    'vitest.config.js': config({
      plugin: JSON.stringify({ reload, reloadPackages: names }),
      test,
      inOrder: true,
    }),
    ...files,
  })

const REAL = {
  mongoose: `import mongoose from 'mongoose'
    const User = mongoose.model('User', new mongoose.Schema({ name: String }))
    test('defines a model', () => expect(new User({ name: 'a' })._id).toBeInstanceOf(mongoose.Types.ObjectId))`,
  'prom-client': `import { Counter, register } from 'prom-client'
    new Counter({ name: 'orders', help: 'Orders' }).inc()
    test('registers a metric', async () => expect(await register.metrics()).toContain('orders 1'))`,
  'routing-controllers': `import 'reflect-metadata'
    import { Get, getFromContainer, getMetadataArgsStorage, JsonController, useContainer } from 'routing-controllers'
    @JsonController() class Hello { @Get('/') hi() {} }
    test('has its own controllers, and the default container', () => {
      expect(getMetadataArgsStorage().controllers).toHaveLength(1)
      expect(getFromContainer(Hello)).toBeInstanceOf(Hello)
      useContainer({ get: () => 'from another file' })
    })`,
  luxon: `import { DateTime, Settings } from 'luxon'
    test('pins the clock', () => {
      expect(DateTime.now().year).not.toBe(2001)
      Settings.now = () => Date.UTC(2001, 5, 1)
    })`,
  swr: `// @vitest-environment jsdom
    import { renderHook, waitFor } from '@testing-library/react'
    import useSWR from 'swr'
    test('begins with an empty cache', async () => {
      const { result } = renderHook(() => useSWR('user', async () => 'ann'))
      expect(result.current.data).toBeUndefined()
      await waitFor(() => expect(result.current.data).toBe('ann'))
    })`,
  // Testing Library holds react-dom, and registers its clean-up as it loads.
  'react-dom': `// @vitest-environment jsdom
    import { render } from '@testing-library/react'
    import { createElement, useId } from 'react'
    test('counts ids from 0', () => {
      render(createElement(() => createElement('input', { id: useId() })))
      expect(document.querySelector('input').id).toBe('_r_0_')
    })
    test('has been cleaned up', () => expect(document.body.innerHTML).toBe(''))`,
}

/** The others keep their state in what they export, which the check sees. */
const PRIVATE = ['prom-client', 'react-dom', 'routing-controllers']

test('the private state of real packages fails a second file, unless they are named', async () => {
  const files = Object.fromEntries(
    Object.entries(REAL).flatMap(([name, text]) =>
      [1, 2].map((round) => [`${round}-${name}.test.ts`, text]),
    ),
  )
  const [named, unnamed] = await Promise.all([
    suite(Object.keys(REAL), files, 'globals: true').pass(),
    suite([], files, 'globals: true').fail(),
  ])
  // One worker has a DOM.
  expect(named.output).toContain('12 files ran on 2 workers\n')
  expect(new Set(unnamed.output.match(/(?<=FAIL +)\S+/g))).toEqual(
    new Set(PRIVATE.map((name) => `2-${name}.test.ts`)),
  )
})

const commonJs = (name: string, files: Record<string, string>) => ({
  ...packageOf(name, files),
  [`node_modules/${name}/package.json`]: JSON.stringify({ name }),
})

/** No manifest lists a dependency, so only the real imports tell who holds whom. */
const PACKAGES = {
  ...packageOf('esm', {
    'index.js': `import 'polyfill'; export { next } from './inner.js'; globalThis.esmStore ??= []`,
    'inner.js': 'let last = 0; export const next = () => ++last',
  }),
  ...commonJs('cjs', {
    'index.js': `module.exports = require('./inner.js')`,
    'inner.js': 'let last = 0; exports.next = () => ++last',
  }),
  ...packageOf('holds-esm', { 'index.js': `export { next } from 'esm'` }),
  ...commonJs('holds-cjs', { 'index.js': `exports.next = require('cjs').next` }),
  ...packageOf('holds-holder', { 'index.js': `export { next } from 'holds-cjs'` }),
  ...packageOf('polyfill', {
    'index.js': 'globalThis.polyfilled = true; let last = 0; export const next = () => ++last',
  }),
}

test.for([
  ['forks', 'every-file'],
  ['threads', 'as-needed'],
])(
  'named packages and their holders are new, and the others stay (%s, %s)',
  async ([pool, mode]) => {
    const body = (index: number) => `import { createRequire } from 'node:module'
    import * as esm from 'esm'; import * as holdsEsm from 'holds-esm'
    import * as cjs from 'cjs'; import * as holdsHolder from 'holds-holder'
    import * as polyfill from 'polyfill'; import * as own from './own'; import { app } from './app'
    testContext(app)
    test('counts', () => {
      expect([esm.next(), holdsEsm.next(), own.next()]).toEqual([1, 2, 3])
      expect([cjs.next(), holdsHolder.next(), createRequire(import.meta.url)('cjs').next()]).toEqual([1, 2, 3])
      expect([globalThis.polyfilled, globalThis.esmStore.push('x')]).toEqual([true, 1])
      expect(polyfill.next()).toBe(${index + 1})
    })`
    const files = {
      ...PACKAGES,
      'own.ts': `export { next } from 'holds-esm'`,
      'app.ts': `export const app = define('app')`,
      ...filesOf(3, body),
    }
    const { output } = await suite(['esm', 'cjs'], files, `pool: '${pool}'`, mode).pass()
    expect(output).toContain('3 files ran on 1 worker\n')
  },
)

test('a context that needs a reloaded package is not kept', async () => {
  const { output } = await suite(['esm'], {
    ...PACKAGES,
    'db.ts': `import 'esm'; export const db = defineContext({ name: 'db' })`,
    ...filesOf(2, () => `import { db } from './db'; testContext(db); test('x', () => {})`),
  }).pass()
  expect(output).toContain('2 starts')
})

test('a holder that Node cannot load twice ends the worker, and the summary says so', async () => {
  const { output } = await suite(['esm'], {
    ...PACKAGES,
    ...commonJs('requires-esm', { 'index.js': `exports.next = require('esm').next` }),
    ...filesOf(
      2,
      () => `import { next } from 'requires-esm'; test('x', () => expect(next()).toBe(1))`,
    ),
  }).pass()
  expect(output).toMatch(
    /2 files ran on 2 workers.*\n.*needs a new copy of esm.*loaded with `require`/,
  )
})

test('`nock.restore()` after each file keeps the worker, and nock works in the next', async () => {
  const mocks = `import nock from 'nock'; import { get } from 'node:http'
    test('is mocked', async () => {
      nock('http://127.0.0.1:1').get('/').twice().reply(201)
      expect((await fetch('http://127.0.0.1:1/')).status).toBe(201)
      expect((await new Promise((done) => get('http://127.0.0.1:1/', done))).statusCode).toBe(201)
    })`
  const files = {
    'setup.ts': `import nock from 'nock'; afterAll(() => nock.restore())`,
    ...filesOf(3, () => mocks),
  }
  const { output } = await suite([], files, `setupFiles: ['setup.ts']`).pass()
  expect(output).toContain('3 files ran on 1 worker\n')
})

test('a named import of a built-in has the patches that came before it in this file, and no others', async () => {
  const imports = `const [{ exec }, { statSync }] = [await import('node:child_process'), await import('node:fs')]`
  const patches = (
    index: number,
  ) => `for (const [name, key] of [['child_process', 'exec'], ['fs', 'statSync']]) {
      const real = process.getBuiltinModule(name)[key]
      process.getBuiltinModule(name)[key] = Object.assign((...args) => real(...args), { by: ${index} })
    }`
  const files = filesOf(
    3,
    (index) => `${index === 1 ? '' : patches(index)}\n${imports}
    test('x', () => log(\`${index}: \${exec.by} \${statSync.by}\`))`,
  )
  const [shared, plain] = await Promise.all([
    suite([], files).pass(),
    new Project({ ...files, 'vitest.config.js': 'export default {}' }).pass(),
  ])
  expect(shared.output).toContain('3 files ran on 1 worker\n')
  expect(shared.log).toEqual(plain.log.toSorted())
})

describe('is refused', () => {
  const addon = {
    ...packageOf('native', { 'index.js': '', 'build/Release/native.node': '' }),
    'node_modules/wraps/package.json': '{ "optionalDependencies": { "native": "*" } }',
  }
  test.for([
    ['luxxon', 'cannot reload "luxxon", which is not installed'],
    ['native', 'Node cannot load its native addon twice'],
    ['wraps', 'Node cannot load its native addon twice'],
    ['inversify', 'which Vitest or the harness goes on using'],
  ])('for %s', async ([name, message]) => {
    const { output } = await suite([name], { ...addon, 'a.test.ts': '' }).fail()
    expect(output).toContain(message)
  })

  test('for a path', async () => {
    const { contextHarness } = await import('context-harness/plugin')
    expect(() =>
      contextHarness({ reload: 'every-file', reloadPackages: ['react-dom/client'] }),
    ).toThrow('with no path after them')
  })
})

test('a test may remove process.getBuiltinModule, and then import a built-in', async () => {
  const project = new Project({
    'vitest.config.js': config({ plugin: `{ reload: 'every-file' }` }),
    ...filesOf(
      2,
      () => `test('imports', async () => {
      expect(process.getBuiltinModule).toBeTypeOf('function')
      process.getBuiltinModule = undefined
      expect(await import('node:os')).toHaveProperty('EOL')
    })`,
    ),
  })
  await project.pass()
})
