import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { startMongodb, startMysql, startRedis } from '../scripts/servers.js'
import { BENCH, printTable, project, runVitest, show, spread, testFiles } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const KINDS = [
  {
    name: 'mysql',
    title: 'MySQL or MariaDB',
    start: () => startMysql({ isDurable: true }),
    tests: 30,
  },
  { name: 'mongodb', title: 'MongoDB', start: startMongodb, tests: 100 },
  { name: 'redis', title: 'Redis', start: startRedis, tests: 2000 },
]

/** Runs the same tests with `isolateDatabase`, and with a wipe by hand after each. */
export async function stores() {
  const lines = []
  for (const { name, title, start, tests } of KINDS) {
    if (process.env.STORE && process.env.STORE !== name) continue
    const server = await start()
    try {
      const store = await import(`./stores/${name}.js`)
      const ways = []
      for (const way of ['rewind', 'wipe']) {
        const env = { DATABASE_URL: await store.create(server.url, way) }
        const text = `import { afterEach, test } from 'vitest'
          import { open } from './${name}.js'
          const { work, wipe } = await open(process.env.DATABASE_URL)
          ${way === 'wipe' ? 'afterEach(wipe)' : ''}
          test.for(Array.from({ length: ${tests} }))('writes', work)`
        const test = { env, setupFiles: way === 'wipe' ? [] : ['./setup.ts'] }
        const shared = ['setup.ts', 'durations.js'].map((file) => [
          file,
          readFileSync(join(BENCH, 'postgres', file), 'utf8'),
        ])
        const files = { ...Object.fromEntries(shared), ...testFiles(1, () => text) }
        ways.push({ root: project(`${name}-${way}`, { test, copy: 'stores' }, files), ms: [] })
      }
      for (let round = 0; round < ROUNDS; round++) {
        for (const { root, ms } of round % 2 ? ways.toReversed() : ways) {
          await runVitest(root, tests, '--reporter=./durations.js')
          ms.push(JSON.parse(readFileSync(join(root, 'durations.json'), 'utf8')).total / tests)
        }
      }
      const [rewind, wipe] = ways.map(({ ms }) => spread(ms))
      lines.push([title, show(rewind, 2), show(wipe, 2), (wipe.median / rewind.median).toFixed(2)])
    } finally {
      await server.stop()
    }
  }
  printTable(
    ['Server', 'ms for a test with `isolateDatabase`', 'With a wipe by hand', 'The wipe over ours'],
    lines,
  )
}
