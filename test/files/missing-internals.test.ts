// @module-tag slow
// Takes away each thing that the harness needs of Vitest's insides, as a later Vitest might.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { TARGETS } from '../../src/internals/targets'
import { config, count, filesOf, Project } from '../support/project'

const pathsOf = ({ patches = [], calls = [], reads = {} }): string[] => [
  ...patches,
  ...calls,
  ...Object.keys(reads),
]
const { main, pool, shortcuts, ...forSharing } = TARGETS
const FOR_SHARING = Object.values(forSharing).flatMap(pathsOf)

const FILES = {
  'hide.js': readFileSync(new URL('../support/hide.js', import.meta.url), 'utf8'),
  ...filesOf(
    2,
    () => `//
      import { appendFileSync } from 'node:fs'; import { threadId } from 'node:worker_threads'; import { test } from 'vitest'
      test('x', ({ task }) => appendFileSync(process.env.SAMPLE_LOG, task.file.projectName + ' ' + process.pid + '.' + threadId + '\\n'))`,
  ),
}

const lacks = (path: string) =>
  `because the insides of Vitest are not as the harness knows them: it lacks ${path}`

test('a worker that lacks anything says what, and each file gets a worker of its own', async () => {
  const paths = [...new Set(FOR_SHARING)]
  const needless = ['nothing', ...pathsOf(shortcuts)]
  const project = new Project({
    ...FILES,
    // Vitest loads a serializer before any setup file.
    'serializer.js': `import * as api from 'vitest'; import { hideInWorker } from './hide.js'
      hideInWorker(api, process.env.HIDDEN)
      export default { test: () => false, print: String }`,
    'vitest.config.js': `import { contextHarness } from 'context-harness/plugin'
      const projects = ${JSON.stringify([...needless, ...paths])}.map((name) => ({
        plugins: [contextHarness({ reload: 'every-file' })],
        test: { name, pool: 'threads', env: { HIDDEN: name }, snapshotSerializers: ['./serializer.js'] },
      }))
      export default { test: { projects, maxWorkers: 1 } }`,
  })
  const { log, output } = await project.pass()

  const workersOf = (name: string) =>
    new Set(log.filter((line) => line.startsWith(`${name} `))).size
  expect(needless.filter((name) => workersOf(name) !== 1)).toEqual([])
  const notices = output.split('\n').filter((line) => line.includes(lacks('')))
  for (const path of paths) {
    const own = notices.filter((line) => line.split(/ lacks |, |\.( |$)/).includes(path))
    expect({ path, workers: workersOf(path), isNamed: own.length > 0 }).toEqual({
      path,
      workers: 2,
      isNamed: true,
    })
  }
  for (const path of ['vi.stubGlobal', 'mocker.reset'])
    expect(count(output, `every file is isolated, ${lacks(path)}.`)).toBe(1)
})

test.for([main, pool].flatMap(pathsOf))(
  'a main process that lacks %s says so, and leaves isolation to Vitest',
  async (path) => {
    const text = config({ plugin: `{ reload: 'every-file' }` }).replace(
      'plugins: [',
      `plugins: [{ name: 'hide', configureVitest: ({ vitest }) => hideInMain(api, vitest, '${path}') }, `,
    )
    const { log, output } = await new Project({
      ...FILES,
      'vitest.config.js': `import * as api from 'vitest/node'; import { hideInMain } from './hide.js'\n${text}`,
    }).pass()
    expect(count(output, `leaves scheduling and isolation to Vitest, ${lacks(path)}.`)).toBe(1)
    expect(new Set(log).size).toBe(2)
  },
)

test('without the plugin, a worker that lacks something says so itself', async () => {
  const { output } = await new Project({
    ...FILES,
    'serializer.js': `import * as api from 'vitest'; import { hideInWorker } from './hide.js'
      hideInWorker(api, 'vi.stubEnv')
      export default { test: () => false, print: String }`,
    'vitest.config.js': config({ test: `snapshotSerializers: ['./serializer.js']` }),
  }).pass()
  expect(count(output, `stubs may reach the next file, ${lacks('vi.stubEnv')}.`)).toBe(1)
})
