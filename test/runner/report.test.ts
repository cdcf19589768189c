import { readFileSync } from 'node:fs'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { describe, expect, onTestFinished, test } from 'vitest'
import { config, fileOn, filesOf, packageOf, Project, vitestMajor } from '../support/project'

const reporting = (test = '', inOrder = true) => ({
  'vitest.config.js': config({
    plugin: `{ report: { json: 'out/report.json', html: 'out/report.html' } }`,
    test,
    inOrder,
  }),
})
const contexts = { 'contexts.ts': `export const a = define('a')\nexport const b = define('b')` }
const reportOf = (project: Project) => JSON.parse(project.read('out/report.json'))

async function diagnose(files: Record<string, string>, ...args: string[]) {
  const project = new Project({ ...contexts, ...reporting(), ...files })
  const result = await project.pass(...args)
  return { ...result, project, report: reportOf(project) }
}

describe('why a context started again', () => {
  test('evicted, dirtied, closed, stubbed and isolated are told apart', async () => {
    const steps = [
      fileOn('a'),
      fileOn('b'),
      fileOn('a', 'app.markDirty()'),
      fileOn('a', 'await app.context.close()'),
      fileOn('a'),
      `vi.stubEnv('CURRENCY', 'secret')\n${fileOn('a')}`,
      `process.env.OWN = '1'\n${fileOn('a')}`,
    ]
    const { report, output, project } = await diagnose({
      ...reporting(`setupFiles: ['./setup.ts']`),
      'setup.ts': 'setupContexts({ maxContexts: 1 })',
      ...filesOf(steps.length, (index) => steps[index]),
    })
    expect(report.starts.map(({ reason, detail }) => `${reason}: ${detail}`)).toEqual([
      expect.stringMatching(/^first-use/),
      expect.stringMatching(/^first-use/),
      expect.stringMatching(/^evicted.*maxContexts \(1\)/),
      expect.stringMatching(/^dirtied.*markDirty\(\) in test "is on a" \(f002.test.ts\)/),
      expect.stringMatching(/^closed.*close\(\) at f003.test.ts:7/),
      expect.stringMatching(/^stubs.*CURRENCY/),
      expect.stringMatching(/^isolated.*sets process.env/),
    ])
    expect(report).toMatchObject({
      version: 1,
      contexts: [
        { name: 'a', starts: 6, hits: 0, startMs: expect.any(Number) },
        { name: 'b', files: ['f001.test.ts'] },
      ],
    })
    expect(output).toMatch(
      /context-harness: 2 contexts, 7 starts, 0 reuses, .* spent starting\n[^]*\n {2}To save an estimated/,
    )
    expect(project.read('out/report.json')).not.toContain('secret')
    const released = JSON.parse(readFileSync('fixtures/released/f854337/report.json', 'utf8'))
    const fieldsOf = (whole) =>
      [whole, whole.contexts[0], whole.starts[0], whole.workers[0], whole.workers[0].files[0]].map(
        Object.keys,
      )
    expect(fieldsOf(report)).toEqual(fieldsOf(released).map((old) => expect.arrayContaining(old)))
  })

  test('another worker’s start is the same context, and no fault', async () => {
    const { report } = await diagnose({
      ...reporting('maxWorkers: 2', false),
      ...filesOf(4, () => fileOn('a')),
    })
    expect(report.contexts).toMatchObject([
      { starts: 2, hits: 2, files: Object.keys(filesOf(4, () => '')) },
    ])
    expect([report.starts.map(({ reason }) => reason), report.advice]).toEqual([
      ['first-use', 'another-worker'],
      [],
    ])
  })

  test('a function, a module and a property that are written inline in each file are shown, with both lines', async () => {
    const options = `lazy: (id) => id === 'who', modules: [constant('port', 80)], properties: { url: new URL('https://secret.example') }`
    const file = (index) =>
      `import { a } from './contexts'${'\n'.repeat(index + 1)}testContext(a.with({ ${options} })); test('x', () => {})`
    const { report, output, project } = await diagnose(filesOf(2, file))
    const { differences, ...nearest } = report.contexts[1].nearest
    expect(nearest).toEqual({ name: 'a', source: 'f000.test.ts:3', accidental: true })
    expect(differences.toSorted()).toEqual([
      'lazy is another function with the same code',
      'modules[1] is another object that looks the same',
      'property "url" is another object that looks the same',
    ])
    expect(output).toContain(`Define "a" (f001.test.ts:4) and "a" (f000.test.ts:3) once`)
    expect(
      output + project.read('out/report.json') + project.read('out/report.html'),
    ).not.toContain('secret')
  })

  test('a module that one function makes from different arguments is not taken for a copy', async () => {
    const { report } = await diagnose({
      'http.ts': `const touchy = { get value() { throw new Error('a getter was run') } }
        export const http = (kind) => dynamic('server', () => ({ kind, touchy }))`,
      ...filesOf(
        2,
        (index) => `import { a } from './contexts'; import { http } from './http'
        testContext(a.with({ modules: [http('${['express', 'fastify'][index]}')] })); test('x', () => {})`,
      ),
    })
    expect([report.contexts[1].nearest.differences, report.advice]).toEqual([
      ['modules[1] differs'],
      [],
    ])
  })

  test('a difference that is meant names the property, and gets no advice', async () => {
    const file = (index) =>
      `import { a } from './contexts'; testContext(a.with({ properties: { key: 'secret${index}' } })); test('x', () => {})`
    const { report } = await diagnose(filesOf(2, file))
    expect([report.contexts[1].nearest.differences, report.advice]).toEqual([
      ['property "key" differs'],
      [],
    ])
  })
})

test('a failure on a shared worker comes with the files before it, and a replay that repeats it', async () => {
  const body = ['state().push(1)', '', 'expect(state()).toEqual([])', '']
  const project = new Project({
    ...contexts,
    ...packageOf('state', { 'index.js': 'const all = []\nexport const state = () => all' }),
    ...reporting(),
    ...filesOf(
      4,
      (index) => `import { state } from 'state'\n${fileOn('a', `log(${index}); ${body[index]}`)}`,
    ),
  })
  const { output } = await project.fail()
  expect(output).toContain(
    'f002.test.ts failed on a worker that had run f000.test.ts, f001.test.ts',
  )
  const [, list] = /Replay: CONTEXT_HARNESS_REPLAY=(\S+) npx vitest run/.exec(output)

  project.write({
    ...reporting('maxWorkers: 2', false),
    'typo.txt': '\ufeff f001.test.ts \r\n\r\nnone.test.ts\r\n',
  })
  const replay = await project.vitest(['run', '--sequence.shuffle.files'], {
    env: { CONTEXT_HARNESS_REPLAY: list },
  })
  expect([replay.code, replay.log]).toEqual([1, ['start a', '0', '1', '2', 'close a']])
  const typo = await project.vitest(['run'], { env: { CONTEXT_HARNESS_REPLAY: 'typo.txt' } })
  expect([typo.code, typo.output]).toEqual([
    1,
    expect.stringContaining('names "none.test.ts", which is not in this run'),
  ])
})

test('a context that leaves a timer or a server open is named, and one that closes them is not', async () => {
  const { report, output } = await diagnose({
    'contexts.ts': `import { createServer } from 'node:net'
      const opening = (closes) => dynamic('server', async () => {
        const timer = setInterval(() => {}, 1000)
        const server = createServer()
        await new Promise((listening) => server.listen(0, '127.0.0.1', listening))
        return { onContextClose() { if (closes) { clearInterval(timer); server.close() } } }
      })
      export const a = define('leaky', { modules: [opening(false)] })
      export const b = define('tidy', { modules: [opening(true)] })`,
    ...filesOf(2, (index) => fileOn('ab'[index])),
  })
  expect(report.contexts.map(({ leaks }) => leaks)).toEqual([['timer', 'server'], []])
  expect(output).toMatch(/Leak: "leaky" .* left 1 timer and 1 server open/)
})

test('a socket that was ended is no leak, however slow its peer is to close it', async () => {
  const server = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const { report } = await diagnose({
    'contexts.ts': `import { connect } from 'node:net'
      const pool = (ends) => dynamic('pool', () => new Promise((done) => {
        const socket = connect(${(server.address() as any).port}, '127.0.0.1', () => done({ onContextClose: () => void (ends && socket.end()) }))
      }))
      export const a = define('leaky', { modules: [pool(false)] })
      export const b = define('tidy', { modules: [pool(true)] })`,
    ...filesOf(2, (index) => fileOn('ab'[index])),
  })
  expect(report.contexts.map(({ leaks }) => leaks)).toEqual([['socket'], []])
})

test('merged shards give one report, with equal definitions together and namesakes apart', async () => {
  const project = new Project({
    ...reporting('', false),
    'contexts.ts': `const make = (port) => defineContext({ name: 'shop', modules: [constant('port', port)] })
      export const a = make(1)
      export const b = make(2)`,
    ...filesOf(8, (index) => fileOn(index === 0 ? 'b' : 'a')),
  })
  for (const index of [1, 2]) await project.pass(`--shard=${index}/2`, '--reporter=blob')
  await project.pass('--merge-reports')
  const figures = reportOf(project).contexts.map(
    ({ name, starts, hits, files }) => `${name} ${starts} ${hits} ${files.length}`,
  )
  expect(figures.toSorted()).toEqual(['shop 1 0 1', 'shop 2 5 7'])
})

test('a report that cannot be written loses no result, JSON on standard output stays valid, and names stay text', async () => {
  const project = new Project({
    // From Vitest 5 on, JSON goes to standard output only if it is asked to.
    ...reporting(`reporters: [['json', { stdout: true }]]`),
    out: 'a file where a folder is wanted',
    'contexts.ts': `export const a = define('\\u001b[2Jshop')`,
    ...filesOf(2, () => fileOn('a', 'app.markDirty()')),
  })
  const { stdout, output } = await project.pass(...(vitestMajor < 5 ? ['--reporter=json'] : []))
  expect(JSON.parse(stdout).numPassedTests).toBe(2)
  expect(output).toMatch(
    /the JSON report could not be written to .*report.json[^]*results are not affected/,
  )
  expect(output).toContain('"\\u{1b}[2Jshop"')
})

describe('the summary says what was shared', () => {
  const summaryOf = async (options: string, files: Record<string, string>) => {
    const settings = { 'vitest.config.js': config({ plugin: options, inOrder: true }) }
    const { output } = await new Project({ ...contexts, ...settings, ...files }).pass()
    return output.slice(output.indexOf('context-harness:')).trimEnd().split('\n')
  }
  const plain = `test('x', () => {})`

  test('in a suite with no contexts, of which it says nothing', async () => {
    expect(
      await summaryOf(
        `{ reload: 'every-file' }`,
        filesOf(3, () => plain),
      ),
    ).toEqual(['context-harness: 3 files ran on 1 worker'])
  })

  test('and the main reason for the rest, with its remedy', async () => {
    const freezing = `test('x', () => void Object.freeze(Object.assign(Math, { tau: 6.28 })))`
    const lines = await summaryOf(
      `{ reload: 'every-file', isolate: ['f000*'] }`,
      filesOf(4, (index) => [plain, freezing, freezing, fileOn('a')][index]),
    )
    expect(lines.slice(1)).toEqual([
      '  4 files ran on 4 workers, with 3 isolated',
      expect.stringMatching(
        /^ {4}f001.test.ts, and 1 more like it, because it changes Math.* cannot be undone. Use `vi.spyOn`/,
      ),
    ])
  })
})

test('the summary can be turned off', async () => {
  const project = new Project({
    ...contexts,
    'vitest.config.js': config({ plugin: '{ summary: false }' }),
    'a.test.ts': fileOn('a'),
  })
  expect((await project.pass()).output).not.toContain('context-harness:')
})
