// `context-harness verify` compares shared runs with plain Vitest's, and finds the cause of each difference.
import { createHash } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { execute, filesOf, packageOf, Project, QUICK_START } from '../support/project'

const INSTALLED = resolve('.tmp/projects/node_modules/context-harness')
const COMMAND = join(
  INSTALLED,
  JSON.parse(readFileSync(`${INSTALLED}/package.json`, 'utf8')).bin['context-harness'],
)

const command = (cwd: string, args: string[], watch?) =>
  execute(process.execPath, [COMMAND, ...args], cwd, {
    env: QUICK_START,
    watch,
  })
const verify = (project: Project, ...args: string[]) => command(project.root, ['verify', ...args])

/** A project without the plugin, whose files have a package's `flags`, which no check can see. They load nothing else, to be quick. */
const suite = (bodies: string[], more = {}) =>
  new Project({
    ...packageOf('flags', { 'index.js': 'export const flags = new Proxy({}, {})' }),
    ...packageOf('harmless', { 'index.js': '' }),
    'vitest.config.js': 'export default { test: { maxWorkers: 1, pool: "threads" } }',
    ...filesOf(
      bodies.length,
      (index) =>
        `//\nimport { expect, test } from 'vitest'; import 'harmless'; import { flags } from 'flags'\n${bodies[index]}`,
    ),
    ...more,
  })

const sets = (flag: string) => `test('sets', () => { flags.${flag} = true })`
const NOTHING = `test('nothing', () => {})`

function contentsOf(root: string) {
  const files = readdirSync(root, { recursive: true, withFileTypes: true }).filter((each) =>
    each.isFile(),
  )
  const hash = (path: string) => createHash('sha256').update(readFileSync(path)).digest('hex')
  return files.map(({ parentPath, name }) => `${name} ${hash(join(parentPath, name))}`).sort()
}

test('a suite without differences gets exit code 0, its speed-up and the config, and no file changes', async () => {
  const project = suite([
    NOTHING,
    `test('would write', async ({ annotate }) => { await annotate('x', { path: 'package.json' }); expect(1).toMatchSnapshot(); })`,
    `test('inline', () => expect(1).toMatchInlineSnapshot())`,
  ])
  const before = contentsOf(project.root)
  const { code, stdout, output } = await verify(project)
  expect(code, output).toBe(0)
  expect(stdout).toMatch(
    /No differences among 3 tests in 3 files, in 4 orders\.\n2 files failed in plain Vitest.*\nSpeed-up: \d/,
  )
  expect(stdout).toContain("contextHarness({ reload: 'every-file' })")
  expect(output).toContain('Run 4: shared, on one worker, backwards, files: 3 of 3')
  expect(contentsOf(project.root)).toEqual(before)
})

test(
  'a test that passes only because of another file is found, and a flaky one is told apart',
  { tags: 'slow' },
  async () => {
    const project = suite([
      sets('ready'),
      `test('is ready', () => expect(flags.ready).toBe(true))`,
      `import { appendFileSync, statSync } from 'node:fs'
     test('alternates', () => { appendFileSync('runs', 'x'); expect(statSync('runs').size % 2).toBe(1) })`,
    ])
    const { code, stdout, output } = await verify(project)
    expect(code, output).toBe(1)
    expect(stdout).toContain(
      'f001.test.ts differs after f000.test.ts\n  is ready: fails isolated, and passes shared, so it passes for the wrong reason',
    )
    expect(stdout).toContain(
      'Flaky in plain Vitest, and so not compared:\n  f002.test.ts > alternates\n',
    )
    expect(stdout).toContain('1 file differs')
    expect(stdout).toContain("contextHarness({ reload: 'every-file', reloadPackages: ['flags'] })")
  },
)

test('a test that fails only the first time is no flaky one, and each fails the check', async () => {
  const counts = (condition: string) => `import { appendFileSync, statSync } from 'node:fs'
    const path = import.meta.filename + '.runs'
    test('x', () => { appendFileSync(path, 'x'); const runs = statSync(path).size; expect(${condition}).toBe(true) })`
  const passes = `${NOTHING}\n`
  const [once, flaky] = await Promise.all(
    ['runs > 1', 'runs % 4 !== 1'].map((condition) => verify(suite([passes + counts(condition)]))),
  )
  expect([once.code, flaky.code], once.output).toEqual([1, 1])
  expect(once.stdout).toMatch(/Failed only the first time.*\n {2}f000.test.ts > x/)
  expect(flaky.stdout).toMatch(/Flaky in plain Vitest.*\n {2}f000.test.ts > x/)
  expect(once.stdout).toContain('No file shared a worker with another')
  const numbers = once.output.match(/^Run \d+/gm)
  expect(numbers).toEqual([...new Set(numbers)])
})

test(
  'the remedy names the package that holds the state, though a setup file loads it and others would hide it',
  { tags: 'slow' },
  async () => {
    const project = new Project({
      ...packageOf('a-server', { 'index.js': 'export const serve = () => {}' }),
      ...packageOf('routing', {
        'index.js':
          'let container; export const use = (next) => (container = next), current = () => container',
      }),
      'vitest.config.js': `import { contextHarness } from 'context-harness/plugin'
      export default { plugins: [contextHarness()], test: { maxWorkers: 1, pool: 'threads', setupFiles: ['./setup.ts'] } }`,
      'setup.ts': `//\nimport 'routing'`,
      'app.ts': `import 'a-server'; import { use } from 'routing'
      export const app = defineContext({ hooks: [{ onContextStart: () => void use('app') }] })`,
      ...filesOf(
        2,
        (
          index,
        ) => `import { current, use } from 'routing'; import { app } from './app'; testContext(app)
        test('x', () => { ${index ? `expect(current()).toBe('app')` : `use('other')`} })`,
      ),
    })
    expect((await verify(project)).stdout).toContain(`contextHarness: reloadPackages: ['routing']`)
  },
)

test(
  'state that no option mends gets `isolate`, in a project of a monorepo',
  { tags: 'slow' },
  async () => {
    const uses = (body: string) =>
      `import threads from 'node:worker_threads'; import { app } from './app'; testContext(app); test('x', () => { ${body} })`
    const project = new Project({
      'vitest.config.js': `import { contextHarness } from 'context-harness/plugin'
      export default { plugins: [contextHarness({ report: { json: 'report.json' } })],
        test: { maxWorkers: 1, projects: [{ test: { name: 'api', pool: 'threads' } }] } }`,
      'app.ts': `export const app = defineContext({ name: 'app' })`,
      'c[1].test.ts': uses(`threads.setEnvironmentData('region', 'eu')`),
      'd.test.ts': uses(`expect(threads.getEnvironmentData('region')).toBeUndefined()`),
    })
    const { code, stdout, output } = await verify(project)
    expect(code, output).toBe(1)
    expect(stdout).toContain('[api] d.test.ts differs after [api] c[1].test.ts\n')
    expect(stdout).toContain(`and nothing differed:
  Add to the options of contextHarness: isolate: ['c\\\\[1\\\\].test.ts']`)
    expect(readdirSync(project.root)).not.toContain('report.json')
  },
)

test(
  'with generated files that change and read a package’s state, it names those that are to blame',
  { tags: 'slow' },
  async () => {
    // Each flag has one file that sets it, and a reader fails once all of its flags are set.
    const flags = ['a', 'b', 'c']
    const readers = fc.array(fc.subarray(flags, { minLength: 1, maxLength: 2 }), {
      minLength: 2,
      maxLength: 2,
    })
    const order = fc.shuffledSubarray([0, 1, 2, 3, 4], { minLength: 5 })
    const [[reads, places]] = fc.sample(
      fc.tuple(
        readers.filter((all) => all[0].length > all[1].length),
        order,
      ),
      { seed: 4, numRuns: 1 },
    )
    const bodies = [
      ...flags.map(sets),
      ...reads.map(
        (names) =>
          `test('reads', () => expect(${JSON.stringify(names)}.every((name) => flags[name])).toBe(false))`,
      ),
    ]
    const { stdout } = await verify(suite(places.map((index) => bodies[index])))
    const nameOf = (index: number) => `f00${places.indexOf(index)}.test.ts`
    const found = [...stdout.matchAll(/^(\S+) differs after (.*)/gm)].map(([, file, culprits]) => [
      file,
      culprits.split(' and ').sort(),
    ])
    const expected = reads.map((names, index) => [
      nameOf(3 + index),
      names.map((name) => nameOf(flags.indexOf(name))).sort(),
    ])
    expect(Object.fromEntries(found)).toEqual(Object.fromEntries(expected))
  },
)

describe('as a command', () => {
  test('it explains itself', async () => {
    const { code, stdout } = await command('.', ['verify', '--help'])
    expect([code, stdout.split('\n')[0]]).toEqual([
      0,
      "Usage: context-harness verify [Vitest's filters and options]",
    ])
  })

  test.for([
    [[], 'Name a command.'],
    [['verfy'], 'There is no command "verfy".'],
    [['verify', '-u'], 'verify does not take -u'],
    [['verify', '--shard=1/2'], 'verify does not take --shard'],
    [['verify', '--no-such-option'], 'Unknown option'],
    [['verify', 'no-such-file'], 'No test files found'],
    [
      ['verify', 'f001'],
      'No test passes in plain Vitest, so there is nothing to compare. The first error is: broken',
    ],
    [['verify', 'f000', '--pool=vmThreads'], 'No worker can be shared'],
  ] as const)('it exits with 2 for %j', async ([args, message]) => {
    const { code, output } = await command(suite([NOTHING, `throw new Error('broken')`]).root, [
      ...args,
    ])
    expect([code, output]).toEqual([2, expect.stringContaining(message)])
  })

  test.for([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ] as const)(
    '%s ends it, with a busy worker and what that has started',
    async ([signal, code]) => {
      const project = suite(
        [
          `import { spawn } from 'node:child_process'; import { writeFileSync } from 'node:fs'
        const { pid } = spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60_000)'])
        writeFileSync('pids', JSON.stringify([process.pid, pid]))
        for (const end = Date.now() + 60_000; Date.now() < end; );`,
        ],
        { pids: '', 'vitest.config.js': 'export default {}' },
      )
      let child
      const ended = execute(process.execPath, [COMMAND, 'verify'], project.root, {
        spawned: (each) => (child = each),
      })
      await expect.poll(() => project.read('pids'), { timeout: 60_000 }).not.toBe('')
      child.kill(signal)
      expect(await ended).toMatchObject({
        code,
        output: expect.stringContaining('stopped, with no result'),
      })
      // A process that nobody has reaped is still listed, with no command.
      const isRunning = (pid: number) =>
        existsSync(`/proc/${pid}`) && readFileSync(`/proc/${pid}/cmdline`, 'utf8') !== ''
      await expect
        .poll(() => JSON.parse(project.read('pids')).filter(isRunning), { timeout: 10_000 })
        .toEqual([])
    },
  )
})
