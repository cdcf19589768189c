import { spawn } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { expect } from 'vitest'

const require = createRequire(import.meta.url)
const VITEST = join(dirname(require.resolve('vitest/package.json')), 'vitest.mjs')
/** Samples stay on loopback, and need no extra certificates. From Node 22 on, they share what V8 has compiled. */
export const QUICK_START = {
  NODE_EXTRA_CA_CERTS: undefined,
  NODE_COMPILE_CACHE: resolve('.tmp/projects/compiled'),
}

export const vitestVersion: string = require('vitest/package.json').version
export const vitestMajor = Number.parseInt(vitestVersion)

export interface Result {
  code: number | null
  stdout: string
  /** Standard output and standard error. */
  output: string
  log: string[]
}

/** The variables for a program that must not take itself for a part of this run. */
export function environmentFor(more: object) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(VITEST|npm_|FORCE_)/.test(name),
  )
  return { ...Object.fromEntries(inherited), NO_COLOR: '1', GITHUB_ACTIONS: '', ...more }
}

/** Runs a program to its end. `watch` can look at its output so far, and act on the process. */
export function execute(
  command: string,
  args: string[],
  cwd: string,
  { env = {}, watch = undefined as any, spawned = undefined as any } = {},
) {
  const child = spawn(command, args, {
    cwd,
    env: environmentFor(env),
    // Before the test's own limit, so that its failure shows the output.
    timeout: 280_000,
  })
  spawned?.(child)
  let stdout = ''
  let output = ''
  child.stdout.on('data', (data) => (stdout += data))
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (data) => {
      output += data
      watch?.(output, child)
    })
  }
  return new Promise<Omit<Result, 'log'>>((done, fail) => {
    child.on('error', fail)
    child.on('close', (code) => done({ code, stdout, output: stripVTControlCharacters(output) }))
  })
}

export function runVitest(
  cwd: string,
  args: string[],
  { env = {}, watch = undefined as any } = {},
) {
  return execute(process.execPath, [VITEST, ...args], cwd, {
    env: { ...QUICK_START, ...env },
    watch,
  })
}

export const typeCheck = (cwd: string, ...args: string[]) =>
  execute(process.execPath, [require.resolve('typescript/bin/tsc'), ...args], cwd)

const IN_ORDER = `sequencer: class extends BaseSequencer {
  sort(files) { return files.toSorted((a, b) => a.moduleId.localeCompare(b.moduleId)) } }`

/** The text of a config. By default: no plugin, the setup file, and one shared worker in name order. */
export function config({
  plugin = undefined as string | undefined,
  test = '',
  more = '',
  // A recheck would hide the failures that tests of sharing look for.
  recheck = false,
  inOrder = plugin === undefined,
} = {}) {
  const manual =
    plugin === undefined ? `isolate: false, setupFiles: ['context-harness/setup'],` : ''
  return `import { contextHarness } from 'context-harness/plugin'
import { BaseSequencer } from 'vitest/node'
export default {
  plugins: [${plugin === undefined ? '' : `contextHarness({ recheck: ${recheck}, ...(${plugin || '{}'}) })`}],
  ${more}
  test: { ...{ ${manual} maxWorkers: 1, testTimeout: 60_000, hookTimeout: 60_000, sequence: { ${inOrder ? IN_ORDER : ''} } }, ${test} },
}`
}

const KIT = `cacheStats, cachedContext, classOf, constant, contextFixture, ContextHolder, define, defineContext,
dynamic, log, logged, moduleOf, rebindHolder, setupContexts, singletons, sleep, startContext, sync, testContext, worker`
const FROM_VITEST =
  'afterAll, afterEach, aroundEach, beforeAll, beforeEach, describe, expect, test, vi'

/** The text of a file in `test/programs`. It has its own imports, so a project takes it as it is. */
export function program(name: string) {
  const text = readFileSync(new URL(`../programs/${name}`, import.meta.url), 'utf8')
  return name.endsWith('.ts') ? `//\n${text.replaceAll('../support/', './')}` : text
}

/** A sample project on disk. Its TypeScript files get the usual imports, unless they begin with `//`. */
export class Project {
  readonly root: string

  constructor(files: Record<string, string>) {
    this.root = resolve(mkdtempSync('.tmp/projects/sample-'))
    for (const name of ['kit.ts', 'inversify.ts']) {
      cpSync(new URL(name, import.meta.url), join(this.root, name))
    }
    this.write({
      'package.json': '{ "type": "module" }',
      'tsconfig.json':
        '{ "compilerOptions": { "experimentalDecorators": true, "target": "es2022" } }',
      'vitest.config.js': config(),
      ...files,
    })
  }

  write(files: Record<string, string>) {
    for (const [name, text] of Object.entries(files)) {
      const kit = `${'../'.repeat(name.split('/').length - 1) || './'}kit`
      const imports = `import { ${FROM_VITEST} } from 'vitest'; import { ${KIT.replace('\n', ' ')} } from '${kit}'\n`
      const needsImports = name.endsWith('.ts') && !text.startsWith('//')
      this.writeAsGiven({ [name]: needsImports ? imports + text : text })
    }
  }

  writeAsGiven(files: Record<string, string>) {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(this.root, name)), { recursive: true })
      writeFileSync(join(this.root, name), text)
    }
  }

  read(name: string) {
    return readFileSync(join(this.root, name), 'utf8')
  }

  async vitest(args: string[], { env = {}, watch = undefined as any } = {}): Promise<Result> {
    this.write({ 'run.log': '' })
    const result = await runVitest(this.root, args, {
      env: { SAMPLE_LOG: join(this.root, 'run.log'), ...env },
      watch,
    })
    return { ...result, log: this.read('run.log').split('\n').filter(Boolean) }
  }

  /** Node loads the config itself, which is quicker. Watch mode and the guides have Vite bundle it. */
  run(...args: string[]) {
    return this.vitest(['run', '--configLoader=native', ...args])
  }

  async pass(...args: string[]) {
    const result = await this.run(...args)
    expect(result.code, result.output).toBe(0)
    return result
  }

  async fail(...args: string[]) {
    const result = await this.run(...args)
    expect(result.code, result.output).toBe(1)
    return result
  }
}

export const passing = (files: Record<string, string>, ...args: string[]) =>
  new Project(files).pass(...args)
export const failing = (files: Record<string, string>, ...args: string[]) =>
  new Project(files).fail(...args)

/** The files of an installed package. */
export const packageOf = (name: string, files: Record<string, string>) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({ name, type: 'module', main: 'index.js' }),
  ...Object.fromEntries(
    Object.entries(files).map(([file, text]) => [`node_modules/${name}/${file}`, text]),
  ),
})

export const count = (text: string | string[], part: string) =>
  [text].flat().join('\n').split(part).length - 1

/** A test file that checks, after a pause, that the named export of contexts.ts is active. */
export const fileOn = (name: string, body = '') => `import { ${name} } from './contexts'
const app = testContext(${name})
test('is on ${name}', async ({ task }) => {
  await sleep(1)
  expect(${name}).toBeActiveContext()
  ${body}
})`

/** `count` files, named so that they sort by number. */
export const filesOf = (length: number, text: (index: number) => string) =>
  Object.fromEntries(
    Array.from({ length }, (_, index) => [
      `f${String(index).padStart(3, '0')}.test.ts`,
      text(index),
    ]),
  )
