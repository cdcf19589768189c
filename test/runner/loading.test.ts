import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { runInNewContext } from 'node:vm'
import { build } from 'vite'
import { expect, test } from 'vitest'
import { config, execute, fileOn, Project, typeCheck, program } from '../support/project'

test.for(['nodenext', 'preserve'])(
  'a user’s code type-checks in strict mode, with module %s',
  async (module) => {
    const compilerOptions = {
      module,
      target: 'es2022',
      strict: true,
      experimentalDecorators: true,
      skipLibCheck: true,
      noEmit: true,
      types: ['node'],
    }
    const { root } = new Project({
      'usage.ts': readFileSync(new URL('../support/typed-usage.ts', import.meta.url), 'utf8'),
      'tsconfig.json': JSON.stringify({ compilerOptions, files: ['usage.ts'] }),
    })
    expect(await typeCheck(root)).toMatchObject({ output: '', code: 0 })
  },
)

test('require, import and a second installed copy have one holder between them', async () => {
  const { root } = new Project({
    'main.cjs': program('two-copies.cjs'),
  })
  cpSync(join(root, '../node_modules/context-harness'), join(root, 'node_modules/copy'), {
    recursive: true,
  })
  const { stdout, output } = await execute(process.execPath, ['main.cjs'], root)
  expect(stdout, output).toBe('false shop shop job 1 true true\nContextClosedError\n')
})

test('a bean of one installed copy can build a bean of another, and fail with its chain', async () => {
  const { root } = new Project({
    'main.js': `import 'reflect-metadata'
      import { ContainerModule } from 'inversify'
      import * as first from 'context-harness'
      import * as second from 'copy'
      const bindOf = (given) => (typeof given === 'function' ? given : given.bind)
      const lazy = (id, build) => new ContainerModule((given) => void bindOf(given)(id).toDynamicValue(build).inSingletonScope())
      const parent = await first.startContext(first.defineContext({ lazy: true, modules: [lazy('pool', () => JSON.parse('{'))] }))
      const repo = lazy('repo', () => second.ContextHolder.get('pool'))
      await second.startContext(second.defineContext({ modules: [repo] }), { parent }).catch((error) => console.log(error.message))`,
  })
  cpSync(join(root, '../node_modules/context-harness'), join(root, 'node_modules/copy'), {
    recursive: true,
  })
  const { output } = await execute(process.execPath, ['main.js'], root)
  expect(output).toMatch(/building pool failed[^]*repo → pool[^]*JSON/)
})

test('the plugin of one installed copy and the tests of another share one worker’s contexts', async () => {
  const onCopy = (stub: string) => `//
    import { testContext } from 'copy/vitest'; import { expect, test, vi } from 'vitest'; import { a } from './contexts'
    testContext(a)
    test('x', () => { expect(a).toBeActiveContext(); expect(globalThis.flag).toBeUndefined(); ${stub} })`
  const project = new Project({
    'vitest.config.js': config({ plugin: '', inOrder: true }),
    'contexts.ts': `export const a = defineContext(logged('a'))`,
    '1.test.ts': fileOn('a', `vi.stubGlobal('flag', 1)`),
    '2.test.ts': onCopy(`vi.stubGlobal('flag', 2)`),
    '3.test.ts': onCopy(''),
  })
  const { root } = project
  cpSync(join(root, '../node_modules/context-harness'), join(root, 'node_modules/copy'), {
    recursive: true,
  })
  expect((await project.pass()).log).toEqual(['start a', 'close a'])
})

test.for(['require', 'import'])(
  'destroy hooks keep the order of an Inversify that is loaded with %s',
  async (how) => {
    const { root } = new Project({
      'main.cjs': `require('reflect-metadata')
      async function main() {
        const { Container, decorate, injectable, preDestroy } = await ${how}('inversify')
        const { defineContext, startContext } = await ${how}('context-harness')
        const log = []
        class Pool { end() { log.push('class') } }
        decorate(injectable(), Pool)
        preDestroy()(Pool.prototype, 'end', {})
        const fill = (container) => {
          container.bind(Pool).toSelf().inSingletonScope().onDeactivation(() => void log.push('binding'))
          container.onDeactivation(Pool, () => void log.push('container'))
          container.get(Pool)
          return container
        }
        await fill(new Container()).unbind(Pool)
        await (await startContext(defineContext({ container: fill(new Container()) }))).close()
        console.log(log.join())
      }
      main()`,
    })
    const { output } = await execute(process.execPath, ['--no-warnings', 'main.cjs'], root)
    expect(output).toMatch(/^(\w+,binding,\w+),\1\n$/)
  },
)

test('the main entry bundles for a browser, where the holder has one active context', async () => {
  const { root } = new Project({
    'page.ts': `//
      import { ContextHolder, defineContext, startContext } from 'context-harness'
      import { dynamic } from './inversify'
      const later = dynamic('later', async () => { await 0; return ContextHolder.current().name })
      globalThis.result = (async () => {
        const first = await startContext(defineContext({ name: 'first' }))
        await startContext(defineContext({ name: 'second', modules: [later] }))
        const name = () => ContextHolder.current().name
        return [ContextHolder.get('later'), ...(await ContextHolder.run(first, async () => [name(), (await 0, name())]))].join()
      })()`,
  })
  const lib = { entry: 'page.ts', formats: ['iife' as const], name: 'page' }
  const [{ output }]: any = await build({
    root,
    configFile: false,
    logLevel: 'error',
    build: { lib, write: false, minify: false },
  })
  expect(output[0].code).not.toMatch(/browser.external|from ['"](node:|vitest)/)
  const page: any = { setTimeout, clearTimeout, performance, console }
  runInNewContext(output[0].code, page)
  expect(await page.result).toBe('second,first,second')
})
