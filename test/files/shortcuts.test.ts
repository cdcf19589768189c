// @module-tag slow
// Each way in which the harness saves time, with the result that it must not change.
import { describe, expect, test } from 'vitest'
import { version } from 'vitest/node'
import { config, count, fileOn, filesOf, packageOf, passing, Project } from '../support/project'

const reloading = (more = {}) => ({
  'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, inOrder: true, ...more }),
})

/** Runs the files on one worker that reloads, and expects the log of plain Vitest. */
async function expectAsPlain(files: Record<string, string>, setupFiles = '[]') {
  const test = `setupFiles: ${setupFiles}`
  const plain = config({ test: `isolate: true, ${test}` })
  const [shared, isolated] = await Promise.all([
    passing({ ...files, ...reloading({ test }) }),
    passing({ ...files, 'vitest.config.js': plain }),
  ])
  expect(shared.output).toMatch(/\d files ran on 1 worker/)
  expect(isolated.log).not.toEqual([])
  expect(shared.log).toEqual(isolated.log)
}

describe('a module that is evaluated again', () => {
  const thrice = (body: string) =>
    filesOf(3, () => `import { seen } from './seen.js'\ntest('x', () => { ${body} })`)

  // With no import, its body runs before Vitest's call returns.
  test('gets a new `import.meta`, new values, the real `vm.runInThisContext` and the same lines in its stacks', () =>
    expectAsPlain({
      'seen.js': `export const seen = [import.meta.count = (import.meta.count ?? 0) + 1, Object.keys(import.meta).sort()]
        export class Cart { static made = 0 }
        seen.push(++Cart.made, /a/g.lastIndex, import.meta.url.split('/').at(-1))
        seen.push(require('node:vm').runInThisContext('1 + 1'), new Error().stack.split('\\n')[1].split('/').at(-1))`,
      ...thrice(`log(seen.join())`),
    }))

  test('gives a tag the same strings as before, which a package can tell', async () => {
    const { log } = await passing({
      ...reloading(),
      ...packageOf('tags', {
        'index.js': `const met = new WeakSet()
          export const isNew = (strings) => !met.has(strings) && Boolean(met.add(strings))`,
      }),
      'seen.js': "import { isNew } from 'tags'; export const seen = isNew`text`",
      ...thrice(`log(String(seen))`),
    })
    expect(log).toEqual(['true', 'false', 'false'])
  })

  test('can be mocked by a later file, and is real again in the next', () =>
    expectAsPlain({
      'rate.js': 'export const rate = 21',
      'seen.js': `export { rate as seen } from './rate.js'`,
      ...thrice(`log(String(seen))`),
      'f001.test.ts': `import { seen } from './seen.js'
        vi.mock('./rate.js', () => ({ rate: 0 }))
        test('x', () => log(String(seen)))`,
    }))
})

describe('code that changes nothing for the first files, and something for a later one', () => {
  // No comparison is told of this change.
  const CHANGE = `if (/f00[25]/.test(expect.getState().testPath)) os.region = 'eu'`
  const SEES = `import os from 'node:os'\ntest('x', () => log([os.region, os.filled].join()))`

  test.for([
    ['a module', '[]', `import './change'`],
    ['a setup file', `['./change.ts']`, ''],
  ])(
    'in %s, is put back, and is not taken for the work of a package that loads next',
    ([, setupFiles, imports]) =>
      expectAsPlain(
        {
          ...packageOf('polyfill', { 'index.js': `import os from 'node:os'; os.filled = true` }),
          'change.ts': `import os from 'node:os'\n${CHANGE}`,
          ...filesOf(7, (index) => `${imports}\n${index > 4 ? `import 'polyfill'` : ''}\n${SEES}`),
        },
        setupFiles,
      ),
  )
})

describe('where no module can stay, the worker is compared only after the outermost import', () => {
  test('a package is not taken for the author of what a module did before it', async () => {
    await passing({
      ...reloading(),
      ...packageOf('polyfill', { 'index.js': 'globalThis.filled = true' }),
      'region.js': `globalThis.region = 'eu'`,
      'app.js': `import './region.js'; import 'polyfill'`,
      ...filesOf(2, (index) =>
        index === 0
          ? `import './app.js'\ntest('x', () => expect([region, filled]).toEqual(['eu', true]))`
          : `import 'polyfill'\ntest('x', () => expect([globalThis.region, filled]).toEqual([undefined, true]))`,
      ),
    })
  })
})

describe('a test imports a module with many imports of its own', () => {
  const chain = Object.fromEntries(
    Array.from({ length: 30 }, (_, index) => [
      `m${index}.js`,
      index > 0 ? `import './m${index - 1}.js'; import './m0.js'` : 'export {}',
    ]),
  )

  test('where no module can stay, the worker is not compared for each', async () => {
    const file = `test('x', async () => {
      let comparisons = 0
      process.env = new Proxy(process.env, { ownKeys: (env) => (comparisons++, Reflect.ownKeys(env)) })
      await import('./m29.js')
      log(String(comparisons))
    })`
    const { log } = await passing({ ...reloading(), ...chain, ...filesOf(2, () => file) })
    expect(log).toHaveLength(2)
    for (const comparisons of log) expect(Number(comparisons)).toBeOneOf([1, 2, 3])
  })
})

describe('with no context near a test file, the plan reads no further', () => {
  const files = (depth: number) => ({
    'vitest.config.js': config({ plugin: `{ reload: 'every-file' }` }),
    'contexts.ts': `//
      import { appendFileSync } from 'node:fs'; import { defineContext } from 'context-harness'
      const hooks = [{ onContextStart: () => appendFileSync(process.env.SAMPLE_LOG, 'start\\n') }]
      export const shop = defineContext({ hooks })`,
    'helper0.js': `import { testContext } from 'context-harness/vitest'; import { shop } from './contexts'
      export const onShop = () => (testContext(shop), shop)`,
    'helper1.js': `export * from './helper0.js'`,
    ...filesOf(
      4,
      () => `//
        import { expect, test } from 'vitest'; import { onShop } from './helper${depth}.js'
        const shop = onShop()
        test('x', () => expect(shop).toBeActiveContext())`,
    ),
  })

  test.for([
    { depth: 0, starts: 1 },
    { depth: 1, starts: 2 },
  ])(
    'a warm context behind $depth more modules takes $starts starts',
    async ({ depth, starts }) => {
      expect((await passing(files(depth))).log).toHaveLength(starts)
    },
  )
})

test('what Vitest restores after a file is put back too, though the file itself left no change', async () => {
  await passing({
    ...reloading(),
    ...filesOf(2, (index) =>
      index === 0
        ? `import os from 'node:os'
          test('x', () => {
            const { arch } = os
            os.arch = () => 'mine'
            vi.spyOn(os, 'arch')
            os.arch = arch
          })`
        : `import os from 'node:os'\ntest('x', () => expect(os.arch()).toBe(process.arch))`,
    ),
  })
})

const PAGE_CHANGES = {
  'adds nodes': `document.body.insertAdjacentHTML('beforeend', '<p id="a"><b>one</b></p>')`,
  'adds many': `document.body.innerHTML = '<i></i>'.repeat(300)`,
  'sets an attribute': `document.documentElement.lang = 'nl'`,
  'edits what another has added': `document.querySelector('title').firstChild.data = 'Cart'`,
  'removes that': `document.querySelector('title').remove()`,
  'sets a handler': `document.body.onclick = document.onkeyup = () => {}`,
  'waits for a garbage collection first': `await sleep(1); gc(); document.body.id = 'late'`,
}

test.for(['jsdom', 'happy-dom'])(
  "on %s, a module's change to the page is there for the files that import it, and for no other",
  async (environment) => {
    const names = Object.keys(PAGE_CHANGES)
    const file = (
      name?: string,
    ) => `import './title'; ${name ? `import './${name}';` : ''} import './other'
      ${fileOn('a', `log([document.documentElement.outerHTML, !!document.body.onclick, !!document.onkeyup].join())`)}`
    const run = (plugin: string, order: (string | undefined)[]) =>
      passing({
        ...Object.fromEntries(names.map((name) => [`${name}.ts`, PAGE_CHANGES[name]])),
        'contexts.ts': `export const a = defineContext({})`,
        'title.ts': `document.title = 'Shop'`,
        'other.ts': '',
        ...filesOf(order.length, (index) => file(order[index])),
        'vitest.config.js': config({
          plugin,
          test: `environment: '${environment}', execArgv: ['--expose-gc']`,
          inOrder: true,
        }),
      })
    const alone = [undefined, ...names]
    const order = names.flatMap((name) => [name, undefined, name, undefined])
    const [shared, isolated] = await Promise.all([
      run('', order),
      run(`{ isolate: ['**'] }`, alone),
    ])
    expect(shared.output).toContain('28 files ran on 1 worker')
    expect(new Set(isolated.log).size).toBe(alone.length)
    expect(shared.log).toEqual(order.map((name) => isolated.log[alone.indexOf(name)]))
  },
)

describe('modules are transformed before a worker asks for them', () => {
  const LOGS = `{ name: 'logs', transform: (_, id) => void appendFileSync(process.env.SAMPLE_LOG, id.split('/').at(-1) + '\\n') }`
  const waitingFor = (
    name: string,
    then = '',
  ) => `import { readFileSync, writeFileSync } from 'node:fs'
    await vi.waitUntil(() => readFileSync(process.env.SAMPLE_LOG, 'utf8').includes('${name}'), 60_000)
    ${then}`
  // Vitest 5 caches modules by default, and the plugin then leaves the transforms to that cache.
  const logging = (test: string) => ({
    'vitest.config.js': `import { appendFileSync } from 'node:fs'
      ${config({ plugin: `{ reload: 'every-file' }`, test: `fsModuleCache: false, ${test}` }).replace('plugins: [', `plugins: [${LOGS}, `)}`,
  })

  test.for(['node', 'jsdom'])('on %s, but not those that may never be imported', async (name) => {
    const { log } = await passing({
      ...logging(`environment: '${name}', setupFiles: ['./setup.ts']`),
      'setup.ts': waitingFor('rate.js'),
      'rate.js': 'export const rate = 21',
      'never.js': '',
      'tax.js': `export * from './rate.js'; export const later = () => import('./never.js')`,
      'a.test.ts': `import { rate } from './tax.js'\ntest('x', () => expect(rate).toBe(21))`,
    })
    expect([count(log, 'rate.js'), count(log, 'never.js')]).toEqual([1, 0])
  })

  test('a module that a setup file then writes is transformed again', async () => {
    await passing({
      ...logging(`setupFiles: ['./setup.ts']`),
      'setup.ts': waitingFor('last.js', `writeFileSync('rate.js', 'export const rate = 19')`),
      'rate.js': 'export const rate = 21',
      'last.js': '',
      'a.test.ts': `import { rate } from './rate.js'; import './last.js'
        test('x', () => expect(rate).toBe(19))`,
    })
  })

  test('slow transforms get the advice to cache them, and Vitest’s cache is then left to work', async () => {
    const modules = Array.from({ length: 110 }, (_, index) => `m${index}.js`)
    const slow = `{ name: 'slow', transform: () => new Promise((done) => setTimeout(done, 25)) }`
    const project = new Project({
      'vitest.config.js': logging('')['vitest.config.js'].replace(
        'plugins: [',
        `plugins: [${slow}, `,
      ),
      ...Object.fromEntries(modules.map((name) => [name, ''])),
      'a.test.ts': `${modules.map((name) => `import './${name}'`).join('\n')}\ntest('x', () => {})`,
    })
    const { output } = await project.pass()
    // Vitest 5 gives that advice itself.
    if (!version.startsWith('4.')) return expect(output).not.toContain('To save')
    const option = 'experimental.fsModuleCache'
    const [, waited] =
      /Set Vitest's `experimental.fsModuleCache`.* waited ([\d.]+) s .* 1\d\d modules/.exec(
        output,
      ) ?? []
    expect(Number(waited), output).toBeCloseTo(Number(/\(transform ([\d.]+)s/.exec(output)[1]), 0)
    const cached = [`--${option}`, `--${option}Path=${project.root}/.modules`]
    await project.pass(...cached)
    const again = await project.pass(...cached)
    expect(again.output).not.toContain('To save')
    expect(count(again.log, 'm1.js')).toBe(0)
  })
})

describe('when every file ends its worker for one reason', () => {
  const spoiling = `Object.freeze(Math); test('x', () => log(worker))`

  test('most are isolated at once, and the summary still gives that reason', async () => {
    const { log, output } = await passing({ ...reloading(), ...filesOf(13, () => spoiling) })
    expect(new Set(log).size).toBe(13)
    expect(output).toMatch(
      /13 isolated\n.*f000.test.ts, and 12 more like it, because it changes Math/,
    )
  })
})

test('contexts that end with their files do not decide the order, so the longest file begins', async () => {
  const project = new Project({
    'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, more: `cacheDir: '.cache',` }),
    'contexts.ts': `export const a = defineContext({})`,
    ...filesOf(2, () => fileOn('a', `log('short')`)),
    'long.test.ts': `test('x', async () => { await sleep(1500); log('long') })`,
  })
  expect((await project.pass()).log).toEqual(['short', 'short', 'long'])
  expect((await project.pass()).log).toEqual(['long', 'short', 'short'])
})

test('the context whose files took longest in the last run begins', async () => {
  const project = new Project({
    'vitest.config.js': config({ plugin: '', more: `cacheDir: '.cache',` }),
    'contexts.ts': `export const a = defineContext({ name: 'a' })\nexport const b = defineContext({ profiles: ['b'] })`,
    ...filesOf(2, () => fileOn('a', `log('short')`)),
    'long.test.ts': fileOn('b', `await sleep(1500); log('long')`),
  })
  expect((await project.pass()).log).toEqual(['short', 'short', 'long'])
  expect((await project.pass()).log).toEqual(['long', 'short', 'short'])
})
