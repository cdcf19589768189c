// @module-tag slow
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { devDependencies } from '../../package.json'
import { before } from '../../scripts/stacks.json'
import { follow, stepsOf } from '../support/pages'
import { execute } from '../support/project'

const work = mkdtempSync(join(tmpdir(), 'context-harness-install-'))
const source = join(work, 'source')
const versioned = (...names: string[]) => names.map((name) => `${name}@${devDependencies[name]}`)

const CONFIG = `import { contextHarness } from 'context-harness/plugin'
import { defineConfig } from 'vitest/config'
export default defineConfig({ plugins: [contextHarness()] })`

async function run(cwd: string, command: string, ...args: string[]) {
  const { code, output } = await execute(command, args, cwd)
  expect(code, output).toBe(0)
  return output
}

async function installed(from: string, others: string[], files: Record<string, string>) {
  const root = mkdtempSync(join(work, 'user-'))
  for (const [name, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    writeFileSync(join(root, name), text)
  }
  const options = ['--prefer-offline', '--no-audit', `--before=${before}`]
  const output = await run(root, 'npm', 'install', ...options, from, ...others)
  expect(output).not.toMatch(/warn.*context-harness/)
  return root
}

let tarball: string
beforeAll(async () => {
  // A copy, since packing builds anew and other tests are using this build.
  for (const part of [
    'package.json',
    'package-lock.json',
    'tsconfig.json',
    '.gitignore',
    'src',
    'scripts',
    'README.md',
    'CONTRIBUTING.md',
    'docs',
    'fixtures/shop',
  ]) {
    cpSync(part, join(source, part), { recursive: true })
  }
  const git = [
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.invalid',
    '-c',
    'commit.gpgsign=false',
  ]
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Copy']])
    await run(source, 'git', ...git, ...args)
  symlinkSync(resolve('node_modules'), join(source, 'node_modules'))
  await run(source, 'npm', 'pack', '--pack-destination', work)
  tarball = join(
    work,
    readdirSync(work).find((name) => name.endsWith('.tgz')),
  )
})
afterAll(() => rmSync(work, { recursive: true }))

test.for(['a tarball', 'a git URL'])(
  'installed from %s, a suite runs and type-checks',
  async (from) => {
    const suite = `import { ContextHolder } from 'context-harness'
    import { contextFixture } from 'context-harness/vitest'
    import { expect, test } from 'vitest'
    import { shop } from './contexts.js'
    test.extend({ app: contextFixture(shop) })('works', async ({ app }) => {
      await app.override('tax', 9)
      expect(ContextHolder.get('tax')).toBe(9)
      expect(shop).toBeActiveContext()
    })`
    const compilerOptions = {
      module: 'nodenext',
      strict: true,
      experimentalDecorators: true,
      skipLibCheck: true,
      noEmit: true,
    }
    const root = await installed(
      from === 'a tarball' ? tarball : `git+${pathToFileURL(source).href}`,
      versioned('vitest', 'inversify', 'reflect-metadata', 'typescript', '@types/node'),
      {
        'tsconfig.json': JSON.stringify({ compilerOptions }),
        'vitest.config.ts': CONFIG,
        'usage.ts': readFileSync('test/support/typed-usage.ts', 'utf8'),
        'contexts.ts': `import { defineContext } from 'context-harness'
        import { ContainerModule } from 'inversify'
        export const shop = defineContext({ modules: [new ContainerModule(({ bind }) => void bind('tax').toConstantValue(21))] })`,
        'a.test.ts': suite,
        'b.test.ts': suite,
      },
    )
    expect(await run(root, 'npx', 'vitest', 'run', '--maxWorkers=1')).toContain(
      '1 context, 1 start, 1 reuse',
    )
    await run(root, 'npx', 'tsc')
  },
)

test('the README’s command and files, pasted into an empty folder, print what it says', async () => {
  const root = mkdtempSync(join(work, 'reader-'))
  cpSync(tarball, join(root, basename(tarball)))
  const [, command, settings] = /^npm (install .*)\nnpm (.*)/m.exec(
    readFileSync('README.md', 'utf8'),
  )
  await run(
    root,
    'npm',
    ...command.split(' '),
    '--prefer-offline',
    '--no-audit',
    `--before=${before}`,
  )
  await run(root, 'npm', ...settings.split(' '))
  await follow(stepsOf('README.md'), root, (args) => execute('npx', ['vitest', ...args], root))
})

test('production code installs and runs without Vitest', async () => {
  const root = await installed(tarball, versioned('inversify', 'reflect-metadata'), {
    'main.js': `import { ContextHolder, defineContext, startContext } from 'context-harness'
      await startContext(defineContext({ name: 'production' }))
      console.log(ContextHolder.current().name)`,
  })
  expect(existsSync(join(root, 'node_modules/vitest'))).toBe(false)
  expect(await run(root, process.execPath, 'main.js')).toBe('production\n')
})

test('without Inversify the plugin and `verify` work, and the entries that need it say so', async () => {
  const suite = `import { isolateDatabase } from 'context-harness/databases'
    import { expect, test } from 'vitest'
    test('loads', () => expect(isolateDatabase(undefined)).rejects.toThrow('setup file'))`
  const root = await installed(tarball, versioned('vitest'), {
    'vitest.config.js': CONFIG.replace('Harness()', `Harness({ reload: 'every-file' })`),
    'a.test.js': suite,
    'b.test.js': suite,
  })
  expect(existsSync(join(root, 'node_modules/inversify'))).toBe(false)
  expect(await run(root, 'npx', 'vitest', 'run', '--maxWorkers=1')).toContain(
    '2 files ran on 1 worker',
  )
  await run(root, 'npx', 'context-harness', 'verify')
  for (const entry of ['context-harness', 'context-harness/vitest']) {
    writeFileSync(join(root, 'a.test.js'), `import '${entry}'`)
    const { output } = await execute('npx', ['vitest', 'run', 'a.test'], root)
    expect(output).toMatch(/Cannot find package 'inversify'.*run-npm-install-inversify/)
  }
})

test('each link of the installed manual leads to a file of the package', async () => {
  const root = join(await installed(tarball, [], {}), 'node_modules/context-harness')
  const pages = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((name) =>
    name.endsWith('.md'),
  )
  const targets = pages.flatMap((page) =>
    [...readFileSync(join(root, page), 'utf8').matchAll(/\]\(([^)#]+)/g)].map(([, file]) =>
      join(dirname(page), file),
    ),
  )
  expect(targets).toContain(join('docs', 'report.png'))
  expect(targets.filter((path) => !existsSync(join(root, path)))).toEqual([])
})
