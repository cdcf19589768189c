import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { startMongodb, startMysql, startPostgres, startRedis } from '../scripts/servers.js'
import { timesOf } from './postgres.js'
import {
  BENCH,
  installPackage,
  printTable,
  project,
  ROUNDS,
  show,
  spread,
  testFiles,
} from './tools.js'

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

function projectOf(name, test, files, text) {
  const shared = ['setup.ts', 'durations.js'].map((file) => [
    file,
    readFileSync(join(BENCH, 'postgres', file), 'utf8'),
  ])
  return project(
    name,
    { test, copy: 'stores' },
    { ...Object.fromEntries(shared), ...testFiles(files, () => text) },
  )
}

/** The check of the original comes after a file's last test, so it is part of the time that is no test's. */
export async function originals() {
  const FILES = 30
  const lines = []
  const postgres = {
    name: 'postgres',
    title: 'PostgreSQL',
    start: () => startPostgres({ fsync: 'on' }),
  }
  for (const { name, title, start } of [postgres, ...KINDS]) {
    if (process.env.STORE && process.env.STORE !== name) continue
    const server = await start()
    try {
      const env = {
        DATABASE_URL: await (await import(`./stores/${name}.js`)).create(server.url, 'shop'),
      }
      const text = `import { test } from 'vitest'
        import { open } from './${name}.js'
        const { work } = await (globalThis.client ??= open(process.env.DATABASE_URL))
        test.for(Array.from({ length: 10 }))('writes', work)`
      const test = { env, setupFiles: ['./setup.ts'], isolate: false, maxWorkers: 1 }
      const builds = [undefined, process.env.BASELINE]
        .map((build, index) => {
          const root = projectOf(`${name}-original-${index}`, test, FILES, text)
          if (build) installPackage(build, root)
          return { root, inTests: [], besides: [] }
        })
        .slice(0, process.env.BASELINE ? 2 : 1)
      for (let round = 0; round < ROUNDS; round++) {
        for (const { root, inTests, besides } of builds) {
          const { total, each } = await timesOf(root, FILES * 10)
          inTests.push(each.reduce((sum, ms) => sum + ms) / FILES)
          besides.push(total / FILES - inTests.at(-1))
        }
      }
      const [tests, rest, before] = [
        builds[0].inTests,
        ...builds.map(({ besides }) => besides),
      ].map(spread)
      const share = (100 * (rest.median - (before?.median ?? 0))) / tests.median
      lines.push([
        title,
        show(tests),
        show(rest),
        before ? show(before) : '',
        `${share.toFixed(1)}%`,
      ])
    } finally {
      await server.stop()
    }
  }
  printTable(
    [
      'Server',
      'ms for ten tests',
      'ms for the rest of their file',
      'The rest on the baseline',
      'The difference over the tests',
    ],
    lines,
  )
}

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
        ways.push({ root: projectOf(`${name}-${way}`, test, 1, text), ms: [] })
      }
      for (let round = 0; round < ROUNDS; round++) {
        for (const { root, ms } of round % 2 ? ways.toReversed() : ways) {
          ms.push((await timesOf(root, tests)).total / tests)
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

/** A test that writes one row, among few and among many seeded rows in other tables. */
export async function seeds() {
  const lines = []
  for (const { name, title, start } of KINDS.slice(0, 2)) {
    const server = await start()
    try {
      const store = await import(`./stores/${name}.js`)
      const text = `import { test } from 'vitest'
        import { open } from './${name}.js'
        const { work } = await open(process.env.DATABASE_URL)
        test.for(Array.from({ length: 200 }, () => 1))('writes', work)`
      const sizes = []
      for (const others of [10, 2128]) {
        const env = { DATABASE_URL: await store.create(server.url, `seed${others}`, others) }
        const test = { env, setupFiles: ['./setup.ts'] }
        sizes.push({ root: projectOf(`${name}-seed-${others}`, test, 1, text), ms: [] })
      }
      for (let round = 0; round < ROUNDS; round++)
        for (const { root, ms } of round % 2 ? sizes.toReversed() : sizes)
          ms.push((await timesOf(root, 200)).total / 200)
      const [few, many] = sizes.map(({ ms }) => spread(ms))
      lines.push([title, show(few), show(many), (many.median / few.median).toFixed(2)])
    } finally {
      await server.stop()
    }
  }
  printTable(['Server', 'ms for a test among 500 rows', 'Among 100,000', 'Ratio'], lines)
}
