// A worker that outlives a run knows what it has read, and an edit of that reaches the next run.
import { renameSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { config, packageOf, Project, execute, vitestMajor } from '../support/project'
import { Watching } from '../support/watching'

const settings = (test = '') => ({
  'vitest.config.js': config({ plugin: `{ reload: 'every-file' }`, test, inOrder: true }),
})

test('a file that a package imports, a folder that a start reads, a file that it missed, and a stub that it saw', async () => {
  const watch = new Watching({
    ...settings(`setupFiles: ['./setup.ts']`),
    ...packageOf('seeder', { 'index.js': 'export const seed = (url) => import(url)' }),
    'setup.ts': `vi.stubEnv('REGION', 'eu')`,
    'seeds/users.js': `export default 'ann'`,
    'migrations/1.ddl': 'a',
    'notes.sql': 'unread',
    'database.ts': `import { existsSync, readdirSync, readFileSync } from 'node:fs'
      const schema = () => readdirSync('migrations').map((name) => readFileSync('migrations/' + name)).join('') + (existsSync('local.env') ? '!' : '')
      export const database = define('db', { modules: [dynamic('schema', schema), dynamic('region', () => process.env.REGION)] })`,
    'a.test.ts': `import { pathToFileURL } from 'node:url'; import { seed } from 'seeder'; import { database } from './database'
      const app = testContext(database)
      test('x', async () => log([app.get('schema'), app.get('region'), (await seed(pathToFileURL('seeds/users.js').href)).default].join()))`,
  })
  const after = async (files: Record<string, string>) => {
    await watch.change(() => watch.project.write(files))
    return (await watch.press('vitest.rerunFiles()')).log
  }
  const restart = ['close db', 'start db']
  expect((await watch.run()).log).toEqual(['start db', 'a,eu,ann'])
  expect(await after({ 'notes.sql': 'still unread' })).toEqual(['a,eu,ann'])
  expect(await after({ 'seeds/users.js': `export default 'bob'` })).toEqual([
    ...restart,
    'a,eu,bob',
  ])
  expect(await after({ 'migrations/2.ddl': 'b' })).toEqual([...restart, 'ab,eu,bob'])
  expect(await after({ 'migrations/1.ddl': 'A' })).toEqual([...restart, 'Ab,eu,bob'])
  expect((await watch.edit({ 'setup.ts': `vi.stubEnv('REGION', 'us')` })).log).toEqual([
    ...restart,
    'Ab,us,bob',
  ])
  expect(await after({ 'local.env': '' })).toEqual([...restart, 'Ab!,us,bob'])
})

test('after a start has run another program, any edit that Vite does not know takes a new worker', async () => {
  const watch = new Watching({
    ...settings(),
    'tables.ddl': 'a',
    'database.ts': `import { execSync } from 'node:child_process'
      export const database = define('db', { modules: [dynamic('schema', () => String(execSync('cat tables.ddl')))] })`,
    'a.test.ts': `import { database } from './database'; const app = testContext(database); test('x', () => log(app.get('schema')))`,
  })
  await watch.run()
  await watch.change(() => watch.project.write({ 'tables.ddl': 'b' }))
  expect((await watch.press('vitest.rerunFiles()')).log).toEqual(['close db', 'start db', 'b'])
})

test('a mock follows its module through a rename', async () => {
  const file = (run: number) => ({
    'a.test.ts': `import { send } from './mail'
      vi.mock('./mail', () => ({ send: () => 'mocked' }))
      test('x', () => log(send() + ${run}))`,
  })
  const watch = new Watching({
    ...settings(),
    'mail.js': `export const send = () => 'real'`,
    ...file(1),
  })
  expect((await watch.run()).log).toEqual(['mocked1'])
  const at = (name: string) => join(watch.project.root, name)
  await watch.change(() => renameSync(at('mail.js'), at('mail.ts')))
  expect((await watch.edit(file(2))).log).toEqual(['mocked2'])
})

test.runIf(vitestMajor >= 5)(
  '`--changed` reruns each file that recorded an edited dependency',
  async () => {
    const files = ['a', 'b', 'c'].map((name) => [
      `${name}.test.ts`,
      `import { shop } from './shop'; testContext(shop); test('x', () => log('${name}'))`,
    ])
    const project = new Project({
      ...settings('experimental: { recordDependencies: true }'),
      ...Object.fromEntries(files),
      'other.test.ts': `test('x', () => log('other'))`,
      'price.ts': '//\nexport const price = 1',
      'shop.ts': `import { price } from './price'\nexport const shop = defineContext({ properties: { price } })`,
      '.gitignore': 'node_modules\nrun.log',
    })
    const commit =
      'git init -q && git add . && git -c user.name=t -c user.email=t@example.invalid commit -qm t'
    await execute('sh', ['-c', commit], project.root)
    await project.pass()
    project.write({ 'price.ts': '//\nexport const price = 2' })
    expect((await project.pass('--changed')).log).toEqual(['a', 'b', 'c'])
  },
)
