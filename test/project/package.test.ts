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
import { basename, join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { devDependencies } from '../../package.json'
import { before } from '../../scripts/stacks.json'
import { follow, stepsOf } from '../support/pages'
import { execute } from '../support/project'

const work = mkdtempSync(join(tmpdir(), 'context-harness-install-'))
const source = join(work, 'source')
const versioned = (...names: string[]) => names.map((name) => `${name}@${devDependencies[name]}`)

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
  await run(
    root,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    `--before=${before}`,
    from,
    ...others,
  )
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
  async (from, { skip }) => {
    skip(
      from === 'a git URL' && !process.env.CI,
      'It installs every tool again, so only CI runs it.',
    )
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
        'vitest.config.ts': readFileSync('fixtures/shop/vitest.config.ts', 'utf8'),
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
