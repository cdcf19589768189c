import { fork } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { ours, RATES } from './suites.js'
import { printTable, project, show, spread, testFiles } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)

const DRIVER = `import { startVitest } from 'vitest/node'
let hasPassed
const reporter = {
  onTestRunEnd: (modules, errors, reason) => (hasPassed = reason === 'passed' && errors.length === 0),
  onWatcherStart: () => process.send(hasPassed),
}
const vitest = await startVitest('test', [], { watch: true, reporters: ['dot', reporter] })
process.on('message', () => vitest.exit(true))`

/** Watches four files of the suite with a database. `edit` resolves to the seconds until its rerun has ended. */
export async function watching(name, test, more = {}) {
  const root = project(
    name,
    { plugin: { reload: 'as-needed' }, test: { hookTimeout: 120_000, ...test }, copy: 'suite' },
    { ...testFiles(4, (index) => ours(RATES[index])), 'driver.js': DRIVER, ...more },
  )
  const child = fork('driver.js', { cwd: root, silent: true })
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data))
  const exit = once(child, 'exit')
  async function ended() {
    const [hasPassed] = await Promise.race([once(child, 'message'), exit.then(() => [false])])
    if (!hasPassed) throw (child.kill(), new Error(`${root} failed:\n${output}`))
  }
  await ended()
  return {
    root,
    edit: async (file) => {
      await sleep(300)
      const began = performance.now()
      appendFileSync(join(root, file), '\n')
      await ended()
      return (performance.now() - began) / 1000
    },
    quit: () => (child.send('quit'), exit),
  }
}

export async function watch() {
  const { edit, quit } = await watching('watch', { maxWorkers: 2 })
  const edits = {
    "The database's module, which starts it again": 'database.ts',
    'A module of the shop, which all 4 files import': 'tax.ts',
    'One test file': 'f0.test.ts',
  }
  const times = Object.keys(edits).map(() => [])
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, file] of Object.values(edits).entries()) times[index].push(await edit(file))
  }
  await quit()
  const rows = times.map(spread)
  printTable(
    ['What is edited', 'Seconds until the rerun has ended', 'The first over it'],
    Object.keys(edits).map((title, index) => [
      title,
      show(rows[index], 2),
      (rows[0].median / rows[index].median).toFixed(1),
    ]),
  )
}
