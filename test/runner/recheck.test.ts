// A file that fails on a used worker runs again on a new one, and Vitest sees only the result that stands.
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
const rechecksOf = (project: Project) =>
  JSON.parse(project.read('report.json')).rechecks.map(({ file, passed }) => `${file} ${passed}`)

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

    expect(log).toEqual(['ran', 'ran', 'ran', 'broken', 'broken'])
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
      /f001.test.ts failed on a worker that had run f000.test.ts\n.*passed on a new worker.*\n.*Replay: /,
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

test('a failure to load, an unhandled error, spent retries and a dead worker are rechecked, and none bails', async () => {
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

  const dying = suite([
    COUNTS,
    `test('dies', () => void (next() > 1 && process.kill(process.pid, 'SIGKILL')))`,
  ])
  expect((await dying.pass()).output).toMatch(
    /A worker died while it ran f001[^]*Tests +2 passed|Tests +2 passed[^]*A worker died/,
  )
})

test('a true failure still bails', async () => {
  const { log } = await suite([PASSES, BROKEN, COUNTS]).fail('--bail=1')
  expect(log).toEqual(['broken', 'broken'])
})

test('a snapshot is written only by a new worker, and that blames nobody', async () => {
  const project = suite([
    COUNTS,
    `test('file', () => expect(next()).toMatchSnapshot())`,
    `test('inline', () => expect(next()).toMatchInlineSnapshot('7'))`,
  ])
  const { output } = await project.pass('--update')
  expect(project.read('__snapshots__/f001.test.ts.snap')).toContain('= `1`')
  expect(project.read('f002.test.ts')).toContain('toMatchInlineSnapshot(`1`)')
  expect(output).toMatch(/1 written\s+1 updated/)
  expect(rechecksOf(project)).toEqual([])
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

test('the old worker has closed its contexts before the new one starts them, and the new one goes on', async () => {
  const on = (body: string) => `import { a } from './contexts'; testContext(a); ${body}`
  const contexts = { 'contexts.ts': `export const a = define('a')` }
  const { log } = await suite([COUNTS, COUNTS, PASSES].map(on), '', contexts).pass()
  expect(log.join()).toBe('start a,ran,ran,close a,start a,ran,close a')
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
  expect((await project.pass()).log).toHaveLength(3)
  const { log, output } = await project.pass()
  expect(log).toHaveLength(2)
  expect(output).toContain('f001.test.ts, because it has failed on a used worker in an earlier run')
  project.writeAsGiven({ 'kit.ts': `${project.read('kit.ts')}\n` })
  expect((await project.pass()).log).toHaveLength(3)
})

test('when rechecks keep costing more than sharing saves, the rest is isolated', async () => {
  const slow = `test('x', async () => { log('ran'); if (next() > 1) { await sleep(1000); throw new Error('used') } })`
  const project = suite(Array(8).fill(slow))
  const { output } = await project.pass()
  expect(rechecksOf(project).length).toBeLessThan(7)
  expect(output).toContain('had cost more than sharing saved')
})

test('a rerun in watch mode shows a failure at once, and says that the worker was a used one', async () => {
  const file = { 'a.test.ts': `import { next } from 'counter'\n${COUNTS}` }
  const settings = config({ plugin: `{ recheck: true, reload: 'every-file' }` })
  const watch = new Watching({ ...COUNTER, ...file, 'vitest.config.js': settings })
  await watch.run()
  expect(await watch.press('vitest.rerunFiles()')).toEqual({
    states: ['a.test.ts failed'],
    log: ['ran'],
  })
  expect(watch.output).toContain(
    'a.test.ts failed on a worker that had run files in an earlier run',
  )
})

test('with package state and any order, each file has the result that plain Vitest gives it', async () => {
  const step = fc.constantFrom('next()', 'expect(next()).toBe(1)', 'expect(next()).toBeLessThan(3)')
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
})

describe('while a file’s results are held back', () => {
  test.concurrent.for([
    ['the live summary counts its tests', true, /f001.test.ts.* 1\/2/],
    [
      'a line shows its progress elsewhere',
      false,
      /f001.test.ts is still running, and has finished 1 of 2/,
    ],
  ] as const)('%s', async ([, isTTY, progress]) => {
    const waits = `import { existsSync } from 'node:fs'
      test('quick', () => {}); test('waits', () => vi.waitUntil(() => existsSync('seen'), 40_000), 40_000)`
    const project = suite([PASSES, waits], `reporters: [['default', { isTTY: ${isTTY} }]]`)
    const watch = (output: string) => progress.test(output) && project.write({ seen: '' })
    const { code, output } = await project.vitest(['run'], { watch })
    expect(code, output).toBe(0)
    expect(rechecksOf(project)).toEqual([])
  })
})
