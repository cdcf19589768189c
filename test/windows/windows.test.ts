// Only `npm run test:windows` runs these.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { follow, stepsOf } from '../support/pages'
import { config, packageOf } from '../support/project'
import { installWindows } from './wine'

const work = mkdtempSync(join(tmpdir(), 'context-harness-windows-'))
let windows: ReturnType<typeof installWindows>

beforeAll(() => void (windows = installWindows(work)), 900_000)
afterAll(() => {
  windows?.stop()
  rmSync(work, { recursive: true })
})

/** Follows some steps in a new folder, and returns that. */
async function followIn(name: string, steps: ReturnType<typeof stepsOf>) {
  const folder = join(windows.root, name)
  mkdirSync(folder)
  await follow(steps, folder, async (args) =>
    windows.runNode(folder, '../node_modules/vitest/vitest.mjs', ...args),
  )
  return folder
}

const filesOf = (texts: Record<string, string>) =>
  Object.entries(texts).map(([path, text]) => ({ path, text }))
const README = stepsOf('README.md')
const README_FILES = README.filter((step) => 'path' in step)

test('Node takes itself to be on Windows', () => {
  expect(windows.runNode(windows.root, '-p', 'process.platform').output.trim()).toBe('win32')
})

test("the README's suite shares its context", () => followIn('readme', README))

test('a file that mocks a module shares the parent', () =>
  followIn('mock', [...README_FILES, ...stepsOf('docs/reloading.md')]))

test('a changed bean is built again', () =>
  followIn('changed', [...README_FILES, ...stepsOf('docs/files.md')]))

test('SQLite is rewound after each test', () => {
  const open = `import { DatabaseSync } from 'node:sqlite'\n`
  const text = `${open}import { expect, test } from 'vitest'
    const database = new DatabaseSync(process.env.DATABASE_URL.replace('file:', ''))
    test.for([100, 200])('sees only its own order of %i', (total) => {
      database.prepare('insert into orders (total) values (?)').run(total)
      expect(database.prepare('select * from orders').all()).toEqual([{ id: 1, total }])
    })`
  const steps = filesOf({
    'migrate.js': `${open}export default function () {
      const database = new DatabaseSync('test.db')
      database.exec('create table orders (id integer primary key, total integer)')
      database.close()
    }`,
    'setup.js': `import { isolateDatabase } from 'context-harness/databases'
      process.env.DATABASE_URL = await isolateDatabase('file:./test.db')`,
    'vitest.config.js': config({
      plugin: `{ reload: 'every-file' }`,
      test: `globalSetup: './migrate.js', setupFiles: './setup.js'`,
    }),
    'a.test.js': text,
    'b.test.js': text,
  })
  return followIn('sqlite', [
    ...steps,
    { args: ['run'], lines: ['4 passed (4)', '2 files ran on 1 worker'] },
  ])
})

test("a package's private state is rechecked, and `verify` names the package", async () => {
  const text = `import { expect, test } from 'vitest'
    import { next } from 'counter'
    test('is the first', () => expect(next()).toBe(1))`
  const folder = await followIn('recheck', [
    ...filesOf({
      ...packageOf('counter', { 'index.js': 'let count = 0\nexport const next = () => ++count' }),
      'vitest.config.js': config({
        plugin: `{ reload: 'every-file' }`,
        recheck: true,
        test: 'cache: false',
      }),
      'a.test.js': text,
      'b.test.js': text,
    }),
    {
      args: ['run'],
      lines: [
        '2 passed (2)',
        'It passed on a new worker, and that result stands',
        'Replay: cmd /c',
      ],
    },
  ])
  const command = '../node_modules/context-harness/dist/plugin/verify/command.js'
  const { code, output } = windows.runNode(folder, command, 'verify')
  expect(output).toContain("reloadPackages: ['counter']")
  expect(code).toBe(1)
})
