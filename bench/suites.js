import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { chart } from './chart.js'
import { printProfiles, profiled } from './profile.js'
import {
  BENCH,
  compare,
  printTable,
  project,
  ROUNDS,
  runVitest,
  show,
  spread,
  testFiles,
} from './tools.js'

export const RATES = [0, 6, 9, 21]
/** These are quick, and the two that matter are close. */
const CLOSE_ROUNDS = 2 * ROUNDS + 1

const byHand = (module, name) => (rate) => `import { ${name} } from './${module}'\n${name}(${rate})`
export const ours = (rate) => `import { testContext } from 'context-harness/vitest'
import { cases } from './cases'
import { tax${rate} } from './ours'
const app = testContext(tax${rate})
cases(${rate}, () => ({ server: app.get('server'), database: app.get('database') }))`

/** The slow set-ups run in the first round only. */
const SETUPS = {
  ours: { title: 'context-harness', file: ours, plugin: true },
  floor: { title: 'Hand-tuned floor', file: byHand('by-hand', 'floor'), isolate: false },
  memo: {
    title: 'Hand-written memo',
    file: byHand('by-hand', 'memo'),
    isolate: false,
    isSlow: true,
  },
  defaults: { title: "Vitest's defaults", file: byHand('by-hand', 'defaults'), isSlow: true },
  nest: { title: '@nestjs/testing', file: byHand('nest', 'nest'), isSlow: true },
}

function suite(name, { plugin, isolate, file }, more) {
  const test = { isolate, maxWorkers: 2, hookTimeout: 120_000, ...more }
  const files = testFiles(40, (index) => file(RATES[index % RATES.length]))
  return project(name, { plugin, test, copy: 'suite' }, files)
}

/** Ours beside the floor. A later run may choose to start fewer workers, so the floor gets that chance too. */
export async function floor() {
  await compare(
    {
      'Hand-tuned floor': suite('floor-two', SETUPS.floor),
      'context-harness, first run': suite('ours-first', SETUPS.ours),
      'context-harness, later run': { again: suite('ours-again', SETUPS.ours) },
      'The floor with `maxWorkers: 1`': suite('floor-one', SETUPS.floor, { maxWorkers: 1 }),
    },
    200,
    CLOSE_ROUNDS,
  )
  printProfiles(await profiled((more) => suite('ours-profile', SETUPS.ours, more), 200))
}

/** Runs the same 40 files of 5 tests under each set-up. */
export async function suites() {
  const setups = Object.entries(SETUPS).map(([name, setup]) => ({
    name,
    ...setup,
    root: suite(name, setup),
    results: [],
  }))
  for (let round = 0; round < CLOSE_ROUNDS; round++) {
    for (const setup of round % 2 ? setups.toReversed() : setups) {
      if (setup.isSlow && round > 0) continue
      setup.results.push(await runVitest(setup.root, 200))
      console.error(
        `round ${round + 1}: ${setup.title} ${setup.results.at(-1).seconds.toFixed(1)} s`,
      )
    }
  }

  const rows = setups.map(({ name, title, results }) => ({
    name,
    title,
    seconds: spread(results.map(({ seconds }) => seconds)),
    megabytes: spread(results.map(({ megabytes }) => megabytes)),
  }))
  const over = (row, name, field) =>
    (row[field].median / rows.find((other) => other.name === name)[field].median).toFixed(2)
  printTable(
    ['Set-up', 'Runs', 'Seconds', 'Over the floor', 'Over ours', 'Peak MiB', "Over the floor's"],
    rows.map((row) => [
      row.title,
      row.seconds.runs,
      show(row.seconds),
      over(row, 'floor', 'seconds'),
      over(row, 'ours', 'seconds'),
      show(row.megabytes, 0),
      over(row, 'floor', 'megabytes'),
    ]),
  )
  writeFileSync(join(BENCH, '../docs/benchmark.svg'), chart(rows))
}
