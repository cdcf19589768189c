// Workers and warm contexts outlive a run. No test may meet old code.
import { expect, test } from 'vitest'
import { config, packageOf } from '../support/project'
import { Watching } from '../support/watching'

const value = (name: string, text: string) => ({
  [`${name}.ts`]: `//\nexport const ${name} = '${text}'`,
})

const shopping = (name: string, top = '') => ({
  [`${name}.test.ts`]: `import { shop } from './app'; ${top}
    const app = testContext(shop)
    test('buys', () => log(['${name}', app.get('schema'), app.get('price'), globalThis.currency].join(' ')))`,
})

const settings = (reload: string, test = '') => ({
  'vitest.config.js': config({
    plugin: `{ reload: '${reload}' }`,
    test: `setupFiles: ['./setup.ts'], globalSetup: ['./global.js'], ${test}`,
    inOrder: true,
  }),
})

const SHOP = {
  ...value('schema', 's1'),
  ...value('price', 'p1'),
  'global.js': `import { appendFileSync } from 'node:fs'
    export const teardown = () => appendFileSync(process.env.SAMPLE_LOG, 'global teardown\\n')`,
  'setup.ts': `globalThis.currency = 'c1'`,
  'database.ts': `import { schema } from './schema'
    export const database = define('db', { modules: [constant('schema', schema), dynamic('pid', () => process.pid)] })`,
  'app.ts': `import { database } from './database'; import { price } from './price'
    export const shop = defineContext({ parent: database, modules: [constant('price', price)] })`,
  ...shopping('one'),
  ...shopping(
    'two',
    `vi.mock('./price', async (actual) => ({ price: 'half-' + (await actual()).price }))`,
  ),
}

const logOf = async (run: Promise<{ log: string[] }>) => (await run).log

test.for([
  ['as-needed', 'forks'],
  ['every-file', 'threads'],
])('edits reach the next run, and the database stays (%s, %s)', async ([reload, pool]) => {
  const watch = new Watching({ ...SHOP, ...settings(reload, `pool: '${pool}'`) })
  const after = (files: Record<string, string>) => logOf(watch.edit(files))
  expect(await logOf(watch.run())).toEqual(['start db', 'one s1 p1 c1', 'two s1 half-p1 c1'])

  // The database may have read what a setup file had set.
  const restart = ['close db', 'start db']
  const aTest = { 'one.test.ts': shopping('uno')['uno.test.ts'] }
  expect(await after(aTest)).toEqual(['uno s1 p1 c1'])
  expect(await after(value('price', 'p2'))).toEqual(['uno s1 p2 c1', 'two s1 half-p2 c1'])
  expect(await after({ 'setup.ts': `globalThis.currency = 'c2'` })).toEqual([
    ...restart,
    'uno s1 p2 c2',
    'two s1 half-p2 c2',
  ])
  expect(await after({ 'setup.ts': '' })).toEqual([...restart, 'uno s1 p2 ', 'two s1 half-p2 '])

  expect((await watch.edit({ 'price.ts': '//\nexport const price = (' })).states).toEqual([
    'one.test.ts failed',
    'two.test.ts failed',
  ])
  expect(await after(value('price', 'p3')), watch.output).toEqual(['uno s1 p3 ', 'two s1 half-p3 '])

  expect(await after(shopping('new'))).toEqual(['new s1 p3 '])
  await watch.remove('two.test.ts')
  expect(await after(value('schema', 's2'))).toEqual([
    'close db',
    'start db',
    'new s2 p3 ',
    'uno s2 p3 ',
  ])
  expect(await watch.quit(), watch.output).toMatchObject({ log: ['close db', 'global teardown'] })
  expect(watch.output).not.toMatch(/registry|worker died|no close hooks/)
})

test('a deleted module is missed, and a broken kept module is mended', async () => {
  const watch = new Watching({ ...SHOP, ...settings('as-needed') })
  const failed = ['one.test.ts failed', 'two.test.ts failed']
  await watch.run()
  await watch.remove('schema.ts')
  expect(await watch.press('vitest.rerunFiles()')).toEqual({ states: failed, log: ['close db'] })
  expect((await watch.edit({ 'database.ts': `${SHOP['database.ts']} (` })).states).toEqual(failed)
  const mended = SHOP['database.ts'].replace(/import .*/, `const schema = 's3'`)
  expect(await logOf(watch.edit({ 'database.ts': mended }))).toEqual([
    'start db',
    'one s3 p1 c1',
    'two s3 half-p1 c1',
  ])
})

test('filters and the update of snapshots reach a warm worker', async () => {
  const watch = new Watching({
    ...SHOP,
    ...settings('every-file'),
    'two.test.ts': `import { shop } from './app'
      const app = testContext(shop)
      test('sells', () => { log('sells'); expect(app.get('price')).toMatchSnapshot() })`,
    // A file that has yet to write its snapshot would be isolated.
    '__snapshots__/two.test.ts.snap': '// Vitest Snapshot v1\n\nexports[`sells 1`] = `"p1"`;\n',
  })
  await watch.run()
  expect(await logOf(watch.press(`vitest.changeNamePattern('sells')`))).toEqual(['sells'])
  expect(await logOf(watch.press(`vitest.changeNamePattern('')`))).toEqual([
    'one s1 p1 c1',
    'sells',
  ])
  expect(await logOf(watch.press(`vitest.changeFilenamePattern('one')`))).toEqual(['one s1 p1 c1'])
  await watch.press(`vitest.changeFilenamePattern('')`)

  const outdated = ['one.test.ts passed', 'two.test.ts failed']
  expect((await watch.edit(value('price', 'p2'))).states).toEqual(outdated)
  expect((await watch.press('vitest.updateSnapshot()')).states).toEqual(['two.test.ts passed'])
  expect(watch.project.read('__snapshots__/two.test.ts.snap')).toContain('p2')
  expect(await watch.edit(value('price', 'p3'))).toEqual({
    states: outdated,
    log: ['one s1 p3 c1', 'sells'],
  })
})

test('an edit of the config, or of what Node has loaded, takes a new worker', async () => {
  const tax = (rate: number) => ({ 'tax.cjs': `module.exports = ${rate}` })
  const watch = new Watching({
    ...SHOP,
    ...settings('as-needed'),
    ...tax(6),
    ...packageOf('shelf', { 'index.js': 'export const size = 1' }),
    'two.test.ts': `import { createRequire } from 'node:module'; import { size } from 'shelf'; import { shop } from './app'
      testContext(shop)
      test('x', () => log([createRequire(import.meta.url)('./tax.cjs'), size, process.env.SHOP].join()))`,
  })
  const rerunAfter = async (files: Record<string, string>) => {
    const write = () => watch.project.write(files)
    // Vite does not watch packages.
    if (Object.keys(files).every((name) => name.includes('node_modules'))) write()
    else await watch.change(write)
    return logOf(watch.press(`vitest.changeFilenamePattern('two')`))
  }
  const restart = ['close db', 'start db']
  await watch.run()
  expect(await rerunAfter({})).toEqual(['6,1,'])
  expect(await rerunAfter(tax(9))).toEqual(['9,1,'])
  expect(await rerunAfter(packageOf('shelf', { 'index.js': 'export const size = 2' }))).toEqual([
    ...restart,
    '9,2,',
  ])

  const log = await logOf(watch.edit(settings('as-needed', `env: { SHOP: 'open' }`)))
  // On a busy machine, Vitest may rerun the files once with the old config before it restarts.
  const hasRerun = log.at(-1) === '9,2,'
  if (hasRerun) log.push(...(await logOf(watch.run())))
  expect(log.filter((line) => line.endsWith(' db'))).toEqual(
    hasRerun ? [...restart, ...restart] : restart,
  )
  expect(log.at(-1)).toBe('9,2,open')
  expect((await watch.quit()).log).toEqual(['close db', 'global teardown'])
})

test('a worker that has died between two runs is replaced', async () => {
  const watch = new Watching({
    ...SHOP,
    ...settings('as-needed'),
    'two.test.ts': `import { shop } from './app'\nconst app = testContext(shop)\ntest('x', () => log(app.get('pid')))`,
  })
  const pid = Number((await watch.run()).log.at(-1))
  process.kill(pid, 'SIGKILL')
  const { states, log } = await watch.edit(value('price', 'p2'))
  expect(states).toEqual(['one.test.ts passed', 'two.test.ts passed'])
  expect(log.slice(0, 2)).toEqual(['start db', 'one s1 p2 c1'])
  expect(Number(log[2])).not.toBe(pid)
})
