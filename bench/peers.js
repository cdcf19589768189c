// `reload: 'every-file'` beside Vitest's own ways to run a suite.
import { application, PACKAGES, testsOf } from './application.js'
import { componentTests, library, ON_JSDOM } from './components.js'
import { profiled, readProfiles } from './profile.js'
import { compare, printTable, project, ROUNDS, spread, testFiles } from './tools.js'

const RELOAD = { reload: 'every-file' }
const CACHED = { experimental: { fsModuleCache: true } }

const suite = (name, files, plugin, test) =>
  project(name, { plugin, test: { maxWorkers: 2, ...test } }, files)

/** 300 modules and six large packages. Half of 50 files use no context, and every fifth mocks a module. */
export async function imports() {
  const files = (whole) => ({
    ...application(300, PACKAGES),
    ...testsOf(
      50,
      300,
      (index) => (index % 2 ? 'unit' : whole),
      (index) => index % 5 === 0,
    ),
  })
  const [plain, ours] = [files('container'), files('context')]
  await compare(
    {
      "Vitest's defaults": suite('imports-defaults', plain),
      'The plugin alone': suite('imports-plugin', ours, true),
      "`'every-file'`": suite('imports', ours, RELOAD),
      '… later, with `fsModuleCache`': { again: suite('imports-cached', ours, RELOAD, CACHED) },
    },
    250,
  )
}

/** 300 components. A quarter of 60 files import them all. */
export async function dom() {
  const files = { ...library(300), ...componentTests(60, 300) }
  const make = (name, plugin, test) => suite(name, files, plugin, { ...ON_JSDOM, ...test })
  await compare(
    {
      "Vitest's defaults": make('dom-defaults'),
      "`'every-file'`": make('dom', RELOAD),
      '… later, with `fsModuleCache`': { again: make('dom-cached', RELOAD, CACHED) },
      '`vmForks`': make('dom-vm', false, { pool: 'vmForks' }),
    },
    300,
  )
}

/** Suites in which every file changes something for good, so that its worker has to end. */
export async function unshared() {
  const spoil = 'Object.freeze(Math)'
  const small = { ...application(30, ['express']), ...testsOf(30, 30, () => 'unit') }
  for (const name of Object.keys(small)) if (name.includes('.test.')) small[name] += `\n${spoil}`
  const large = { ...library(600, 100), ...componentTests(12, 600, { barrel: 1, extra: spoil }) }
  for (const { title, name, files, tests, test } of [
    { title: '30 files on 30 modules', name: 'unshared', files: small, tests: 150 },
    {
      title: '12 files on 600 components',
      name: 'unshared-dom',
      files: large,
      tests: 60,
      test: ON_JSDOM,
    },
  ]) {
    console.log(`\n${title}:`)
    await compare(
      {
        "Vitest's defaults": suite(`${name}-defaults`, files, false, test),
        "`'every-file'`": suite(name, files, RELOAD, test),
      },
      tests,
    )
  }
}

/** The harness's own time in the workers, as the modules and the page grow. */
export async function growth() {
  const rows = []
  for (const [modules, nodes] of [
    [100, 100],
    [1000, 100],
    [100, 1000],
    [1000, 1000],
  ]) {
    const files = { ...library(modules, nodes), ...componentTests(6, modules, { barrel: 1 }) }
    const times = []
    for (let round = 0; round < ROUNDS; round++) {
      const make = (more) =>
        suite(`growth-${modules}-${nodes}`, files, RELOAD, { ...ON_JSDOM, ...more })
      const folder = await profiled(make, 30)
      times.push(readProfiles(folder).owners.get('the harness'))
    }
    rows.push([modules, nodes, spread(times).median])
  }
  printTable(
    ['Modules', 'Nodes', "The harness's ms", 'Over the first'],
    rows.map(([modules, nodes, ms]) => [
      modules,
      nodes,
      ms.toFixed(0),
      (ms / rows[0][2]).toFixed(1),
    ]),
  )
}

/** A file with what Vitest lists for a worker's life: suites, fixtures and mock functions. */
const LISTED = `import { beforeEach, describe, test, vi } from 'vitest'
const mocks = Array.from({ length: 30 }, () => vi.fn().mockReturnValue(1))
const it = test.extend({ mock: async ({}, use) => use(mocks[0]) })
beforeEach(() => vi.resetAllMocks())
for (let n = 0; n < 5; n++) describe('suite ' + n, () => it('calls', ({ mock }) => mock()))`

/** Ten times the files on one worker. */
export async function manyFiles() {
  const [projects, tests] = [{}, {}]
  for (const count of [100, 1000]) {
    const files = testFiles(count, () => LISTED)
    projects[`${count} files`] = suite(`files-${count}`, files, RELOAD, { maxWorkers: 1 })
    tests[`${count} files`] = 5 * count
  }
  await compare(projects, tests)
}
