// Vitest keeps its fixtures in one list for a worker's life, and expects one file in that life.
import { expect, test } from 'vitest'
import { config, filesOf, passing } from '../support/project'

const shared = config({ plugin: `{ reload: 'every-file' }`, inOrder: true })

const FIXTURES = `export const it = test.extend(Object.fromEntries(['file', 'worker'].flatMap((scope) =>
  ['first', 'second'].map((name) => [scope + name, [async ({}, use) => {
    await use(name)
    log(\`\${scope} \${name} begins to close\`)
    await sleep(20)
    log(\`\${scope} \${name} has closed\`)
  }, { scope, auto: true }]]))))`
const closing = (scope: string) =>
  ['second', 'first'].flatMap((name) => [
    `${scope} ${name} begins to close`,
    `${scope} ${name} has closed`,
  ])

test('the fixtures of a shared worker close one after another, as those of a new one do', async () => {
  const files = {
    'fixtures.ts': FIXTURES,
    ...filesOf(3, (index) =>
      index === 1 ? `import { it } from './fixtures'\nit('x', () => {})` : `test('x', () => {})`,
    ),
  }
  const [ours, isolated] = await Promise.all([
    passing({ ...files, 'vitest.config.js': shared }),
    passing({ ...files, 'vitest.config.js': config({ test: 'isolate: true' }) }),
  ])
  expect(ours.output).toContain('3 files ran on 1 worker')
  expect(isolated.log).toEqual([...closing('file'), ...closing('worker')])
  expect(ours.log).toEqual(isolated.log)
})

test('the end of a file makes no promise for each suite of the files before it', async () => {
  const counting = `import { promiseHooks } from 'node:v8'
    let promises = 0
    let stop
    test('x', () => {})
    afterAll(() => void (stop = promiseHooks.onInit(() => promises++)))
    aroundAll(async (run) => { await run(); stop(); log(String(promises)) })`
  const { log } = await passing({
    'vitest.config.js': shared,
    ...filesOf(3, (index) =>
      index === 1
        ? `for (let n = 0; n < 1000; n++) describe('suite', () => test('x', () => {}))`
        : `import { aroundAll } from 'vitest'\n${counting}`,
    ),
  })
  const [before, after] = log.map(Number)
  expect(before).toBeGreaterThan(0)
  expect(after).toBeLessThan(before + 100)
})
