// @module-tag slow
// Node evaluates a package once in a worker, however it is asked for. As in plain Vitest, each file that
// loads it must have what it has set up, whichever way the first file took and whichever this one takes.
import { describe, expect, test } from 'vitest'
import { config, filesOf, packageOf, passing, Project } from '../support/project'

interface Way {
  files?: Record<string, string>
  top?: string
  inTest?: string
  context?: string
}

const viaPackage = (id: string, name: string, type: string, index: string) => ({
  [`node_modules/${id}/package.json`]: JSON.stringify({ type, dependencies: { [name]: '*' } }),
  [`node_modules/${id}/index.js`]: index,
})

const inStart = (id: string, load: string): Way => ({
  files: {
    [`${id}.ts`]: `export default defineContext({ name: '${id}', hooks: [{ async onContextStart() { ${load} } }] })`,
  },
  context: id,
})

/** Ways to load the package `name`. What they need for that is called `id`. */
const WAYS: Record<string, (name: string, id: string) => Way> = {
  import: (name) => ({ top: `import '${name}'` }),
  'import-in-test': (name) => ({ inTest: `await import('${name}')` }),
  'import-in-start': (name, id) => inStart(id, `await import('${name}')`),
  'import-via-esm': (name, id) => ({
    files: viaPackage(id, name, 'module', `import '${name}'`),
    top: `import '${id}'`,
  }),
  'import-via-cjs': (name, id) => ({
    files: viaPackage(id, name, 'commonjs', `require('${name}')`),
    top: `import '${id}'`,
  }),
  require: (name) => ({ top: `require('${name}')` }),
  'require-in-test': (name) => ({ inTest: `require('${name}')` }),
  'require-in-start': (name, id) => inStart(id, `require('${name}')`),
  'require-in-module': (name, id) => ({
    files: { [`${id}.ts`]: `require('${name}')` },
    top: `import './${id}'`,
  }),
  'require-in-cjs-file': (name, id) => ({
    files: { [`${id}.cjs`]: `require('${name}')` },
    top: `require('./${id}.cjs')`,
  }),
  'require-via-cjs': (name, id) => ({
    files: viaPackage(id, name, 'commonjs', `require('${name}')`),
    top: `require('${id}')`,
  }),
  'require-on-demand': (name, id) => ({
    files: viaPackage(
      id,
      name,
      'commonjs',
      `let got; exports.run = () => (got ??= require('${name}'))`,
    ),
    top: `import { run } from '${id}'`,
    inTest: 'run()',
  }),
}

/** A polyfill for each pair of ways. One file loads it in the first way, and then two in the second. */
function pairs() {
  const all: Record<string, string> = { 'app.ts': `export default defineContext({ name: 'app' })` }
  for (const first of Object.keys(WAYS)) {
    for (const second of Object.keys(WAYS)) {
      const name = `${first}--${second}`
      all[`node_modules/${name}/package.json`] = '{}'
      all[`node_modules/${name}/index.js`] = `globalThis['${name}'] = true`
      for (const [turn, way] of [first, second, second].entries()) {
        const id = `${name}-${turn === 0 ? 'a' : 'b'}`
        const { files, top = '', inTest = '', context = 'app' } = WAYS[way](name, id)
        Object.assign(all, files, {
          [`${name}.${turn}.test.ts`]: `import context from './${context}'
            ${top}
            testContext(context)
            test('has the polyfill', async () => { ${inTest}; expect(globalThis['${name}']).toBe(true) })`,
        })
      }
    }
  }
  return all
}

const passOnOneWorker = async (options: object, files: Record<string, string>) => {
  const plugin = JSON.stringify(options)
  const project = new Project({ ...files, 'vitest.config.js': config({ plugin, inOrder: true }) })
  expect((await project.pass()).output).toContain('ran on 1 worker')
}

test('a polyfill is there for each file that loads it', () => passOnOneWorker({}, pairs()))

test.each([
  ['a test file', `require('./count.cjs')`],
  ['a module', `import './requires'`],
  ['a start', `import { starts } from './requires-in-start'\ntestContext(starts)`],
])("with 'every-file', a CommonJS file that %s requires leaves nothing behind", (_, load) =>
  passOnOneWorker(
    { reload: 'every-file' },
    {
      'count.cjs': `globalThis.loads = (globalThis.loads ?? 0) + 1`,
      'requires.ts': `require('./count.cjs')`,
      'requires-in-start.ts': `export const starts = defineContext({ hooks: [{ onContextStart: () => require('./count.cjs') }] })`,
      ...filesOf(2, () => `${load}\ntest('counts', () => expect(globalThis.loads).toBe(1))`),
      'last.test.ts': `test('has no count', () => expect(globalThis.loads).toBeUndefined())`,
    },
  ),
)

const LOADS = {
  'imports a package': ['polyfill', `await import('polyfill')`],
  'requires a package': ['polyfill', `require('polyfill')`],
  'imports a module': ['./sets-up', `await import('./sets-up')`],
}

/** Work that only a worker's first file does. */
const ONCE = {
  'a start': (load: string) =>
    `export const app = defineContext({ hooks: [{ async onContextStart() { ${load} } }] })
    export const it = test`,
  'a fixture of the worker': (load: string) =>
    `export const app = defineContext({})
    export const it = test.extend({ loaded: [async ({}, use) => use(${load}), { scope: 'worker', auto: true }] })`,
}

describe.each(Object.entries(ONCE))('a later file has the polyfill if %s', (_, once) => {
  test.each(Object.entries(LOADS))('%s that the first file had imported', (_, [name, load]) =>
    passOnOneWorker(
      {},
      {
        'node_modules/polyfill/package.json': '{}',
        'node_modules/polyfill/index.js': 'globalThis.filled = true',
        'sets-up.ts': 'globalThis.filled = true',
        'once.ts': once(load),
        ...filesOf(
          2,
          (index) => `${index === 0 ? `import '${name}'` : ''}
            import { app, it } from './once'
            testContext(app)
            it('has the polyfill', () => expect(globalThis.filled).toBe(true))`,
        ),
      },
    ),
  )
})

test('a package that a hook imports gives each file its matchers, listeners and custom elements', () =>
  passOnOneWorker(
    { reload: 'every-file' },
    {
      ...packageOf('kit', {
        'index.js': `import { expect } from 'vitest'
          expect.extend({ toBeFine: () => ({ pass: true }) })
          process.on('SIGUSR2', function ofKit() {})
          customElements.define('kit-button', class extends HTMLElement {})`,
      }),
      ...filesOf(
        2,
        () => `// @vitest-environment jsdom
          import { beforeAll, expect, test } from 'vitest'
          beforeAll(() => import('kit'))
          test('has the matcher', () => expect(1).toBeFine())
          test('has the listener', () => expect(process.listeners('SIGUSR2').map(({ name }) => name)).toContain('ofKit'))
          test('has the element', () => expect(customElements.get('kit-button')).toBeDefined())`,
      ),
    },
  ))

test('a package that a context’s module has extended is so only for the files that import that module', () => {
  const files = [
    ['extended', '', 'relative'],
    ['plain', '', undefined],
    ['extended', '', 'relative'],
    ['extended', `vi.mock('./extend', () => ({}))`, undefined],
    ['extended', '', 'relative'],
  ]
  return passing({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    ...packageOf('dates', { 'index.js': 'export default { extend(name) { this.plugin = name } }' }),
    'extend.ts': `import dates from 'dates'; dates.extend('relative')`,
    'extended.ts': `import './extend'; export default define('extended')`,
    'plain.ts': `export default define('plain')`,
    ...filesOf(files.length, (index) => {
      const [context, top, plugin] = files[index]
      return `import dates from 'dates'; import context from './${context}'
        ${top}
        testContext(context)
        test('has its own plugins', () => expect(dates.plugin).toBe(${JSON.stringify(plugin)}))`
    }),
  })
})
