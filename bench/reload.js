import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { application, testsOf } from './application.js'
import { ours, RATES } from './suites.js'
import { compare, printTable, project, ROUNDS, show, testFiles, timeInTurn } from './tools.js'

/** The suite with a database, in which every other file of each context mocks a module of the shop. */
export async function mocks() {
  const mock = `import { vi } from 'vitest'
vi.mock('./tax', () => ({ gross: vi.fn((net, percent) => (net * (100 + percent)) / 100) }))\n`
  const options = {
    plugin: { report: { json: 'report.json' } },
    test: { maxWorkers: 2, hookTimeout: 120_000 },
    copy: 'suite',
  }
  const files = (mocking) =>
    testFiles(40, (index) => (index % 8 < 4 ? mocking : '') + ours(RATES[index % RATES.length]))
  const root = project('mocks', options, files(mock))
  await compare(
    {
      'No file mocks': project('no-mocks', options, files('')),
      '20 of 40 files mock': root,
    },
    200,
  )
  const { contexts } = JSON.parse(readFileSync(join(root, 'report.json'), 'utf8'))
  const starts = contexts.filter(({ name }) => name === 'database').map((each) => each.starts)
  console.log(`With mocks, the database started ${starts.join(' and ')} times.`)
}

/** 40 small files. A package's private variable outlives a file, so the second suite fails on every used worker. */
export async function recheck() {
  const make = (name, plugin, counts) => {
    const text = `import 'inversify'
import { add } from 'counter'
import { expect, test } from 'vitest'
test('is the first', () => {
  expect(add(${Number(counts)})).toBeLessThan(2)
})`
    // Without the cache, no run knows what an earlier one has rechecked.
    return project(
      name,
      { plugin, test: { maxWorkers: 2, cache: false } },
      {
        'node_modules/counter/package.json': '{ "type": "module" }',
        'node_modules/counter/index.js':
          'let count = 0\nexport const add = (more) => (count += more)',
        ...testFiles(40, () => text),
      },
    )
  }
  const reload = 'every-file'
  await compare(
    {
      'All pass, with `recheck: false`': make('recheck-off', { reload, recheck: false }, false),
      'All pass': make('recheck-on', { reload }, false),
    },
    40,
    2 * ROUNDS + 1,
  )
  await compare(
    {
      "Vitest's defaults": make('recheck-defaults', false, true),
      'All fail on a used worker': make('recheck-all', { reload }, true),
    },
    40,
  )
  // On one worker, sharing stops after the fourth file at the soonest. Slow tests make a second run dearest.
  for (const [files, ms] of [
    [4, 1000],
    [40, 0],
    [40, 200],
  ]) {
    const text = `import 'inversify'
import { expect, test } from 'vitest'
test('fails', async () => {
  await new Promise((done) => setTimeout(done, ${ms}))
  expect(1).toBe(2)
})`
    const test = { maxWorkers: files === 4 ? 1 : 2, cache: false }
    const failing = (name, plugin) => ({
      fails: project(
        name,
        { plugin, test },
        testFiles(files, () => text),
      ),
    })
    console.log(`\n${files} files that truly fail after ${ms} ms:`)
    await compare(
      {
        "Vitest's defaults": failing(`failing-${files}-${ms}`, false),
        'The plugin': failing(`failing-plugin-${files}-${ms}`, { reload }),
      },
      files,
      3,
    )
  }
}

/** 4 files on 5 modules, which import nothing but Inversify. */
export async function small() {
  const rows = []
  for (const maxWorkers of [1, 2, 4]) {
    const make = (name, kind, plugin) =>
      project(
        `small-${name}`,
        { plugin, test: { maxWorkers } },
        { ...application(5, []), ...testsOf(4, 5, () => kind) },
      )
    const projects = {
      defaults: make('defaults', 'container'),
      plain: make('plain', 'container', { reload: 'every-file' }),
      contexts: make('contexts', 'context', true),
      alone: make('alone', 'context'),
    }
    const [first, ...others] = await timeInTurn(projects, 20, 2 * ROUNDS + 1)
    rows.push([maxWorkers, show(first.seconds, 2), ...others.map(({ over }) => over.toFixed(2))])
  }
  printTable(
    [
      '`maxWorkers`',
      "Seconds with Vitest's defaults",
      "Plain containers, `'every-file'`",
      'Contexts',
      'Contexts, no plugin',
    ],
    rows,
  )
}
