// A failure on a used worker is excused only if sharing is shown to be its cause. Vitest sees only the attempt that stands.
import { readdirSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { config, count, filesOf, packageOf, Project } from '../support/project'
import { Watching } from '../support/watching'

const COUNTER = packageOf('counter', {
  'index.js': 'let last = 0; export const next = () => ++last',
})

/** Each body is a file that has the package's `next`, whose state no reload puts back. */
const suite = (bodies: string[], test = '', more = {}) =>
  new Project({
    ...COUNTER,
    'vitest.config.js': config({
      plugin: `{ recheck: undefined, reload: 'every-file', report: { json: 'report.json' } }`,
      test,
      inOrder: true,
    }),
    ...filesOf(bodies.length, (index) => `import { next } from 'counter'\n${bodies[index]}`),
    ...more,
  })

const COUNTS = `test('counts', () => { log('ran'); console.log('got ' + 'it'); expect(next()).toBe(1) })`
const PASSES = `test('passes', async ({ annotate }) => { await annotate('noted'); console.log('said ' + 'once') })`
const BROKEN = `test('broken', () => { log('broken'); expect(1).toBe(2) })`
/** Counts the runs of a file on the disk, from 1. */
const RUNS = `import { appendFileSync, statSync } from 'node:fs'
  const runs = (appendFileSync(import.meta.filename + '.runs', 'x'), statSync(import.meta.filename + '.runs').size)`
/** How often a quick file runs on the used worker again depends on the clock, so those runs are folded. */
const folded = (log: string[]) => log.filter((line, index) => line !== log[index - 1])
const rechecksOf = (project: Project) =>
  JSON.parse(project.read('report.json')).rechecks.map(({ file, excused }) => `${file} ${excused}`)

test.for(['forks', 'threads'])(
  'every reporter sees each file once, with the result that stands (%s)',
  async (pool) => {
    const own = `{ ...Object.fromEntries(['Queued', 'Collected', 'Start', 'End'].map((name) => ['onTestModule' + name, () => console.log('own ' + name)])),
    onTestCaseAnnotate: (_, { message }) => console.log('own ' + message),
    onTestCaseResult: (test) => console.log('own ' + test.name + ' ' + test.result().state) }`
    const reporters = `['verbose', ['json', { outputFile: 'r.json' }], ['junit', { outputFile: 'r.xml' }], ['blob', { outputFile: 'blobs/r.json' }], ${own}]`
    const project = suite(
      [COUNTS, COUNTS, PASSES, BROKEN],
      `pool: '${pool}', reporters: ${reporters}`,
    )
    const { output, log } = await project.fail()

    expect([count(log, 'ran') >= 5, count(log, 'broken')]).toEqual([true, 2])
    const turn = (...events: string[]) => ['Queued', 'Collected', 'Start', ...events, 'End']
    expect(output.match(/(?<=^own ).*/gm)).toEqual([
      ...turn('counts passed'),
      ...turn('counts passed'),
      ...turn('noted', 'passes passed'),
      ...turn('broken failed'),
    ])
    expect(['got it', 'said once', '✓ f001', '× f001'].map((text) => count(output, text))).toEqual([
      2, 1, 1, 0,
    ])
    expect(JSON.parse(project.read('r.json'))).toMatchObject({
      numPassedTests: 3,
      numFailedTests: 1,
    })
    expect(
      ['<testcase', '<failure', 'got it'].map((text) => count(project.read('r.xml'), text)),
    ).toEqual([4, 1, 2])
    expect(rechecksOf(project)).toEqual(['f001.test.ts true', 'f003.test.ts false'])
    expect(output).toMatch(
      /f001.test.ts failed on a worker that had run f000.test.ts\n.*passed on a new worker.*AssertionError: expected 2 to be 1.*\n.*Replay: /,
    )
    expect(output).not.toContain('f003.test.ts failed on a worker')

    const merged = await project.fail('--merge-reports=blobs', '--reporter=default')
    expect(merged.output).toMatch(/Tests +1 failed \| 3 passed/)
    expect(rechecksOf(project)).toEqual(['f001.test.ts true', 'f003.test.ts false'])
  },
)

test('shards recheck their own files, and the merged report has each once', async () => {
  const project = suite([COUNTS, COUNTS, COUNTS, COUNTS])
  await project.pass('--shard=1/2', '--reporter=blob', '--outputFile=blobs/1.json')
  await project.pass('--shard=2/2', '--reporter=blob', '--outputFile=blobs/2.json')
  const { output } = await project.pass('--merge-reports=blobs')
  expect(output).toMatch(/Tests +4 passed \(4\)/)
  expect(output).toContain('npx context-harness verify')
  expect(rechecksOf(project)).toEqual([
    expect.stringMatching(/true$/),
    expect.stringMatching(/true$/),
  ])
})

test('a failure to load, an unhandled error and spent retries are rechecked, and none bails', async () => {
  const project = suite([
    COUNTS,
    `if (next() > 1) throw new Error('twice'); test('loads', () => {})`,
    `test('throws later', async () => { if (next() > 1) setTimeout(() => { throw new Error('late') }); await sleep(20) })`,
    `const first = next(); test('retries', { retry: 2 }, () => expect(first).toBe(1))`,
  ])
  const { output } = await project.pass('--bail=1')
  expect(output).toMatch(/Tests +4 passed/)
  expect(rechecksOf(project)).toEqual([
    'f001.test.ts true',
    'f002.test.ts true',
    'f003.test.ts true',
  ])
})

test('no other failure is excused, and each shows its first attempt, once', async () => {
  const project = suite([
    PASSES,
    `${RUNS}; test('fails on a clean checkout', () => expect(runs, 'attempt').toBeGreaterThan(1))`,
    `${RUNS}; test('alternates', () => expect(runs % 2).toBe(0))`,
    `${RUNS}; test('fails in another way later', () => { if (runs > 1) throw new Error('a later attempt'); throw new Error('the real error') })`,
    `${RUNS}; const used = next() > 1
      test('fails once', () => expect(runs).toBeGreaterThan(1)); test('is a victim', () => expect(used).toBe(false))`,
    `${RUNS}; test('dies once', () => void (runs === 1 && process.kill(process.pid, 'SIGKILL')))`,
  ])
  project.write({
    'f000.test.ts': `import { next } from 'counter'; next(); ${PASSES}`,
    // A new worker must cost more than these rechecks, or sharing would stop before the last file.
    'node_modules/counter/index.js': `await new Promise((done) => setTimeout(done, 1500))
      ${COUNTER['node_modules/counter/index.js']}`,
  })
  const { output } = await project.fail()
  expect(rechecksOf(project)).toEqual([1, 2, 3, 4].map((index) => `f00${index}.test.ts false`))
  expect(output).toMatch(/Tests +5 failed \| 1 passed/)
  const shown = ['attempt: expected 1 to be', 'Error: the real error', 'Error: a later attempt']
  expect(shown.map((text) => count(output, text))).toEqual([1, 1, 0])
  expect(output).toContain('f001.test.ts passed when it ran again, so it is flaky or depends on')
  expect(output).toMatch(/A worker died while it ran f005[^]*It had run other files/)
  expect(output).not.toContain('failed on a worker')
  const runs = [1, 2, 3, 4, 5].map((index) => project.read(`f00${index}.test.ts.runs`).length)
  expect(runs).toEqual([3, 4, 2, 3, 1])
})

test('failures with one error are named once, with their package, before any tip', async () => {
  const registers = `import { register } from 'metrics'; register('orders'); test('x', () => {})`
  const metrics = packageOf('metrics', {
    'index.js': `const names = []; export function register(name) { if (names.push(name) > 1) throw new Error(name + ' is there ' + names.length + ' times') }`,
  })
  const { output } = await suite(Array(3).fill(registers), '', metrics).pass()
  expect(count(output, 'orders is there')).toBe(1)
  expect(output).toMatch(/1 more file had that error.\n.*reloadPackages: \['metrics'\]/)
})

test('a module that defines a property on a package’s class needs no recheck', async () => {
  const project = suite(Array(4).fill(`import './extend'; test('x', () => {})`), '', {
    ...packageOf('errors', { 'index.js': 'export class Invalid extends Error {}' }),
    'extend.ts': `import { Invalid } from 'errors'; Object.defineProperty(Invalid.prototype, 'status', { get: () => 400 })`,
  })
  expect((await project.pass()).output).toContain('4 files ran on 1 worker\n')
  expect(rechecksOf(project)).toEqual([])
})

test('a true failure still bails', async () => {
  const { log } = await suite([PASSES, BROKEN, COUNTS]).fail('--bail=1')
  expect(log).toEqual(['broken', 'broken'])
})

test('a file that passes runs once, and on a new worker if its text shows that it will write a snapshot', async () => {
  const once = (body: string) =>
    `${RUNS}; test('x', async ({ annotate }) => { expect(runs).toBe(1); ${body} })`
  const project = suite(
    [
      COUNTS,
      once('expect(next()).toMatchSnapshot()'),
      once('expect(next()).toMatchInlineSnapshot()'),
      once(`await expect(String(next())).toMatchFileSnapshot('next.txt')`),
      once(`(await import('./helper')).matches('unforeseen')`),
      once(
        `const fs = await import('node:fs'); fs.writeFileSync('note.txt', 'kept'); await annotate('note', { path: 'note.txt' }); fs.rmSync('note.txt')`,
      ),
    ],
    `attachmentsDir: 'attached'`,
    { 'helper.ts': 'export const matches = (value) => expect(value).toMatchSnapshot()' },
  )
  const { output, code } = await project.vitest(['run', '--update=new'])
  expect(code, output).toBe(0)
  expect(project.read('__snapshots__/f001.test.ts.snap')).toContain('= `1`')
  expect(project.read('f002.test.ts')).toContain('toMatchInlineSnapshot(`1`)')
  expect(project.read('next.txt')).toBe('1')
  expect(project.read('__snapshots__/f004.test.ts.snap')).toContain('unforeseen')
  expect(project.read(`attached/${readdirSync(`${project.root}/attached`)[0]}`)).toBe('kept')
  expect(output).toContain('6 files ran on 4 workers, with 3 isolated')
  expect(rechecksOf(project)).toEqual([])
})

test('`--update` writes snapshots on new workers, and a shared worker counts its environment once', async () => {
  const project = suite(
    [COUNTS, `test('inline', () => expect(next()).toMatchInlineSnapshot('7'))`, PASSES],
    `environment: 'jsdom', reporters: [{ onTestModuleEnd: (file) => console.log('environment ' + (file.diagnostic().environmentSetupDuration > 0)) }]`,
  )
  const { output } = await project.pass('--update')
  expect(project.read('f001.test.ts')).toContain('toMatchInlineSnapshot(`1`)')
  expect(output.match(/(?<=^environment ).*/gm)).toEqual(['true', 'true', 'false'])
})

test.for(['v8', 'istanbul'])('coverage has nothing of a dropped attempt (%s)', async (provider) => {
  const project = suite(
    [COUNTS, `import { pick } from './pick'; test('x', () => expect(pick(next())).toBe('new'))`],
    `coverage: { enabled: true, provider: '${provider}', include: ['pick.ts'], reporter: ['json'] }`,
    {
      'pick.ts': `//\nconst used = () => 'used'\nexport const pick = (n) => (n > 1 ? used() : 'new')`,
    },
  )
  await project.pass()
  const [{ f: calls }] = Object.values<any>(
    JSON.parse(project.read('coverage/coverage-final.json')),
  )
  expect(Object.values(calls)).toEqual([0, 1])
})

describe('the used worker’s contexts', () => {
  const on = (body: string) => `import { a } from './contexts'; const app = testContext(a); ${body}`

  test('stay open for the proof, since they may be the cause, and the new worker goes on', async () => {
    const contexts = {
      'contexts.ts': `export const a = define('a', { modules: [dynamic('rows', () => [])], shared: ['rows'] })`,
    }
    const fills = `test('fills', () => { log('ran'); expect(app.get('rows').push(1)).toBe(1) })`
    const { log } = await suite([fills, fills, PASSES].map(on), '', contexts).pass()
    expect(folded(log).join()).toBe('start a,ran,start a,ran,close a')
    expect([count(log, 'close a'), count(log, 'ran') >= 5]).toEqual([2, true])
  })

  test('close first if they hold a port that the new worker needs', async () => {
    const listens = `new Promise((done, fail) => { const server = createServer().on('error', fail).listen('socket', () => done(server)) })`
    const imports = `import { createServer } from 'node:net'`
    const contexts = {
      'contexts.ts': `${imports}; export const a = define('a', { modules: [dynamic('server', async () => {
        const server = await ${listens}; return { onContextClose: () => new Promise((done) => server.close(done)) } })] })`,
    }
    const wantsPort = `${imports}; test('listens', async () => { const server = await ${listens}; await new Promise((done) => server.close(done)) })`
    const project = suite([on(COUNTS), on(COUNTS), on(PASSES), wantsPort], '', contexts)
    await project.pass()
    expect(rechecksOf(project)).toEqual(['f001.test.ts true', 'f003.test.ts true'])
  })
})

test('the harness’s own finding stands, and a replay rechecks nothing', async () => {
  const failsToClose = `testContext(define('a', { hooks: [{ onContextClose() { throw new Error('stuck') } }] }), { dirties: 'after-each' })
    test('x', () => log('closes'))`
  expect((await suite([PASSES, failsToClose]).fail()).log).toEqual(['start a', 'closes', 'close a'])

  const project = suite([COUNTS, COUNTS], '', { 'order.txt': 'f000.test.ts\nf001.test.ts' })
  const { code, log } = await project.vitest(['run'], {
    env: { CONTEXT_HARNESS_REPLAY: 'order.txt' },
  })
  expect([code, log]).toEqual([1, ['ran', 'ran']])
})

test('a file that passed its recheck is isolated in later runs, until it or an import changes', async () => {
  const project = suite([COUNTS, COUNTS])
  expect((await project.pass()).log.length).toBeGreaterThan(2)
  const { log, output } = await project.pass()
  expect(log).toHaveLength(2)
  expect(output).toContain('f001.test.ts, because it has failed on a used worker in an earlier run')
  project.writeAsGiven({ 'kit.ts': `${project.read('kit.ts')}\n` })
  expect((await project.pass()).log.length).toBeGreaterThan(2)
})

test(
  'when rechecks keep costing more than sharing saves, the rest is isolated',
  { tags: 'slow' },
  async () => {
    const slow = `test('x', async () => { log('ran'); if (next() > 1) { await sleep(1000); throw new Error('used') } })`
    const project = suite(Array(8).fill(slow))
    const { output } = await project.pass()
    expect(rechecksOf(project).length).toBeLessThan(7)
    expect(output).toContain('had cost more than sharing saved')
  },
)

test('a rerun in watch mode is rechecked too, and a true failure is not blamed on the worker', async () => {
  const file = { 'a.test.ts': `import { next } from 'counter'\n${COUNTS}` }
  const settings = config({
    plugin: `{ recheck: true, reload: 'every-file' }`,
    test: 'cache: false',
  })
  const watch = new Watching({ ...COUNTER, ...file, 'vitest.config.js': settings })
  await watch.run()
  expect((await watch.press('vitest.rerunFiles()')).states).toEqual(['a.test.ts passed'])
  const blame = 'a.test.ts failed on a worker that had run files in an earlier run'
  await expect.poll(() => count(watch.output, blame)).toBe(1)
  expect(await watch.edit({ 'a.test.ts': BROKEN })).toEqual({
    states: ['a.test.ts failed'],
    log: ['broken', 'broken'],
  })
  await expect.poll(() => count(watch.output, 'context-harness: 1 file ran')).toBe(3)
  expect(count(watch.output, blame)).toBe(1)
})

test(
  'of flaky files, files that depend on their earlier run and victims, only the victims are excused',
  { tags: 'slow' },
  async () => {
    // A flaky file's draws are its results in turn. They are few, so it never fails again twice in a row.
    const draws = fc.array(fc.boolean(), { minLength: 3, maxLength: 3 })
    const kinds = fc.oneof(
      draws.map((all) => ({
        body: `expect(${JSON.stringify(all)}[runs - 1] ?? true).toBe(true)`,
        passes: all[0],
      })),
      fc.constantFrom(
        { body: 'expect(runs).toBeGreaterThan(1)', passes: false },
        { body: 'expect(runs).toBe(1)', passes: true },
      ),
      fc.constant({ body: 'expect(count).toBe(1)', passes: true }),
    )
    const samples = fc.sample(fc.array(kinds, { minLength: 9, maxLength: 9 }), {
      seed: 5,
      numRuns: 2,
    })
    const projects = samples.map((files) =>
      suite(files.map(({ body }) => `${RUNS}; const count = next(); test('x', () => ${body})`)),
    )
    const outputs = await Promise.all(projects.map((each) => each.run('--reporter=tap-flat')))
    for (const [index, { stdout }] of outputs.entries()) {
      const passed = stdout.match(/^(not )?ok/gm).map((word) => word === 'ok')
      expect(passed).toEqual(samples[index].map(({ passes }) => passes))
    }
    const verdicts = projects.flatMap(rechecksOf).map((line) => line.split(' ')[1])
    expect(new Set(verdicts)).toEqual(new Set(['true', 'false']))
  },
)

test(
  'with package state and any order, each file has the result that plain Vitest gives it',
  { tags: 'slow' },
  async () => {
    const step = fc.constantFrom(
      'next()',
      'expect(next()).toBe(1)',
      'expect(next()).toBeLessThan(3)',
    )
    const files = fc.array(fc.array(step, { minLength: 1, maxLength: 3 }), {
      minLength: 5,
      maxLength: 5,
    })
    for (const [seed, steps] of fc.sample(files, { seed: 3, numRuns: 2 }).entries()) {
      const bodies = steps.map((each) =>
        each.map((code, index) => `test('${index}', () => void ${code})`).join('\n'),
      )
      const plain = { 'vitest.config.js': 'export default { test: { maxWorkers: 1 } }' }
      const shuffled = `sequence: { shuffle: { files: true }, seed: ${seed} }`
      const projects = [suite(bodies, '', plain), suite(bodies, shuffled)]
      const [expected, actual] = await Promise.all(
        projects.map(async (project) => {
          const { stdout } = await project.run('--reporter=tap-flat')
          return stdout
            .match(/^(not )?ok .*?(?= #|$)/gm)
            .map((line) => line.replace(/ \d+ - /, ' '))
            .toSorted()
        }),
      )
      expect(actual).toEqual(expected)
      expect(rechecksOf(projects[1])).not.toEqual([])
    }
  },
)

describe('while a file’s results are held back', { tags: 'slow' }, () => {
  test.concurrent.for([
    ['the live summary counts its tests', true, /f001.test.ts.* 1\/2/],
    [
      'a line shows its progress elsewhere',
      false,
      /f001.test.ts is still running, and has finished 1 of 2/,
    ],
  ] as const)('%s', async ([, isTTY, progress]) => {
    // Vitest may sit on a result that comes within 100 ms of its last message.
    const waits = `import { existsSync } from 'node:fs'
      test('quick', () => sleep(150)); test('waits', () => vi.waitUntil(() => existsSync('seen'), 40_000), 40_000)`
    const project = suite([PASSES, waits], `reporters: [['default', { isTTY: ${isTTY} }]]`)
    const watch = (output: string) => progress.test(output) && project.write({ seen: '' })
    const { code, output } = await project.vitest(['run'], { watch })
    expect(code, output).toBe(0)
    expect(rechecksOf(project)).toEqual([])
  })
})
