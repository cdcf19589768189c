import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { application } from './application.js'
import { PROFILING, timeIn } from './profile.js'
import { ours, RATES } from './suites.js'
import {
  compare,
  installPackage,
  printTable,
  project,
  ROUNDS,
  runVitest,
  show,
  spread,
  testFiles,
} from './tools.js'

const REPORT = { report: { json: 'report.json' } }
const reportOf = (root) => JSON.parse(readFileSync(join(root, 'report.json'), 'utf8'))

/** The suite with a database. `BASELINE` names a build that has no check. */
export async function check() {
  const make = (name, more = '') =>
    project(
      name,
      { plugin: REPORT, test: { maxWorkers: 2, hookTimeout: 120_000 }, copy: 'suite' },
      testFiles(40, (index) => ours(RATES[index % RATES.length]) + more),
    )
  const changes = `
import { afterAll } from 'vitest'
import { Billing } from './services'
afterAll(() => void (app.get(Billing).lastFile = import.meta.url))`
  const suites = {
    'No file changes a bean': make('check'),
    'Each file changes a bean': make('check-changes', changes),
  }
  const without = process.env.BASELINE && make('check-baseline')
  if (without) installPackage(process.env.BASELINE, without)
  await compare(
    { ...(without && { 'Without the check': without }), ...suites },
    200,
    2 * ROUNDS - 1,
  )
  for (const [title, root] of Object.entries(suites)) {
    const { contexts, changes } = reportOf(root)
    const starts = contexts
      .filter(({ name }) => name === 'database')
      .reduce((sum, each) => sum + each.starts, 0)
    console.log(
      `${title}: ${starts} starts of the database. Made anew: ${changes.map(({ name }) => name).join() || 'nothing'}.`,
    )
  }
}

const FILES = 40
const WARM = `import { testContext } from 'context-harness/vitest'
import { test } from 'vitest'
import { whole } from './contexts'
testContext(whole)
test('is empty', () => {})`
const ANEW = `import { Container } from 'inversify'
import { test } from 'vitest'
import { beans, services } from './services'
const container = new Container()
container.load(services)
test('starts', () => beans.forEach((id) => container.get(id)))`

/** The time from one file to the next on one worker, after the first two. Half of the modules have a bean. */
export async function checkSize() {
  const setups = [
    ['1 bean and 2 modules, warm', 2, WARM],
    ['500 beans and 1,000 modules, warm', 1000, WARM],
    ['The same, evaluated and started anew', 1000, ANEW],
    ['5,000 beans and 10,000 modules, warm', 10_000, WARM],
  ].map(([title, modules, text], index) => {
    const options = { plugin: { ...REPORT, reload: 'every-file' }, test: { maxWorkers: 1 } }
    const files = { ...application(modules, [], modules / 2), ...testFiles(FILES, () => text) }
    const profiling = { ...options, test: { ...options.test, ...PROFILING } }
    const profiled = text === WARM && project(`check-${index}-profiled`, profiling, files)
    return { title, root: project(`check-${index}`, options, files), profiled, times: [] }
  })
  for (let round = 0; round < Math.min(ROUNDS, 3); round++) {
    for (const { root, times } of setups) {
      await runVitest(root, FILES)
      const { files } = reportOf(root).workers[0]
      times.push((files.at(-1).atMs - files[2].atMs) / (FILES - 3))
    }
  }
  const [least, , anew] = setups.map(({ times }) => spread(times).median)
  const share = (ms) => (ms / (anew - least)).toFixed(2)
  const rows = []
  for (const { title, times, profiled } of setups) {
    const beyond = spread(times).median - least
    if (profiled) await runVitest(profiled, FILES)
    // Every comparison of beans and modules goes through this method.
    const ms = profiled && timeIn(join(profiled, 'profiles'), 'takeWrites') / FILES
    const ofCheck = profiled ? [ms.toFixed(1), share(ms)] : ['', '']
    rows.push([title, show(spread(times)), beyond.toFixed(1), share(beyond), ...ofCheck])
  }
  const over = 'Over starting 500 anew'
  printTable(
    ['Application', 'ms for a file', 'Beyond the first', over, 'The check alone', over],
    rows,
  )
}
