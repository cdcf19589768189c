// Runs tests against the packed package, on each major that the peer ranges name. stacks.json pins the
// versions, and lists the tests that a stack runs besides those that depend on Inversify's version.
// A stack's `clients` are newer majors of the databases' clients.
// With --newest, the newest release of each major is taken instead.
import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const { before, stacks } = JSON.parse(readFileSync('scripts/stacks.json', 'utf8'))
const PUBLISHED = [
  'sprotty@1.4.0',
  '@eclipse-glsp-examples/workflow-server@2.8.0',
  'inversify-express-utils@6.5.0',
  'express@4.21.2',
  'supertest@7',
]

/** What test/clients needs. */
const CLIENTS = [
  'postgres@3',
  'prisma@7',
  '@prisma/client@7',
  '@prisma/adapter-pg@7',
  '@mikro-orm/postgresql@6',
  'pg-boss@10',
  'sequelize@6',
  'redis@5',
  'bullmq@5',
  'better-sqlite3@12',
  '@types/better-sqlite3@7',
  '@libsql/client@0.15',
]

const ON_EVERY_STACK = ['behaviour', 'runner/loading']

/** What test/files needs. */
const FOR_FILES = [
  'happy-dom',
  'msw',
  'nock',
  'undici',
  'undici7',
  'react',
  'react-dom',
  '@testing-library/react',
  '@testing-library/dom',
  'mongoose',
  'prom-client',
  'routing-controllers',
  'class-validator',
  'class-transformer',
  'swr',
  'luxon',
  'zod',
]

/** What test/requests and test/databases need. */
const FOR_SERVERS =
  'supertest pg @types/pg drizzle-orm knex kysely typeorm mysql2 mongodb mongoose ioredis'

/** Where the newest PostgreSQL and MySQL are, if `NEWEST_SERVERS` names a folder that has them. */
const bin = process.env.NEWEST_SERVERS
const newestServers = bin && { POSTGRES_BIN: bin, MYSQL_BIN: bin }

const args = process.argv.slice(2)
const isNewest = args[0] === '--newest'
const [only, ...filters] = args.slice(isNewest ? 1 : 0)

/** The versions of a stack: those that are pinned, or the newest of the same majors. */
const specOf = (stack, name) => `${name}@${isNewest ? Number.parseInt(stack[name]) : stack[name]}`

const runs = ({ tests = [] }, folder) => tests.some((name) => name.startsWith(folder))

// better-sqlite3 compiles SQLite as it is installed, which takes far longer with optimisation.
const env = { ...process.env, CFLAGS: '-O0', CXXFLAGS: '-O0' }
const npm = (cwd, ...args) => promisify(execFile)('npm', args, { cwd, env })

async function install(stack) {
  const root = mkdtempSync(join(work, 'stack-'))
  writeFileSync(join(root, 'package.json'), '{ "type": "module", "private": true }')
  const named = ['inversify', 'vitest', 'vite', 'node']
    .filter((name) => stack[name])
    .map((name) => specOf(stack, name))
  const tools = [
    'reflect-metadata',
    'fast-check',
    'jsdom',
    'fastify',
    ...(runs(stack, 'published') ? [] : ['express']),
    'typescript',
    ...(runs(stack, 'files') ? FOR_FILES : []),
    ...(runs(stack, 'databases') || runs(stack, 'clients') ? FOR_SERVERS.split(' ') : []),
  ].map((name) => `${name}@${devDependencies[name]}`)
  const packages = [
    tarball,
    ...named,
    ...tools,
    specOf(stack, 'vitest').replace('vitest', '@vitest/coverage-v8'),
    ...(runs(stack, 'files')
      ? [specOf(stack, 'vitest').replace('vitest', '@vitest/coverage-istanbul')]
      : []),
    `@types/node@${Number.parseInt(stack.node ?? '20')}`,
    ...(runs(stack, 'published') ? PUBLISHED : []),
    ...(runs(stack, 'clients') ? CLIENTS : []),
  ].map((spec) => {
    const name = spec.replace(/(?!^)@.*/, '')
    return stack.clients?.[name] ? `${name}@${stack.clients[name]}` : spec
  })
  // The date pins what the named packages depend on.
  const pin = isNewest ? [] : [`--before=${before}`, '--prefer-offline']
  // The peer ranges of some ORMs are behind their clients.
  const force = stack.clients ? ['--force'] : []
  await npm(root, 'install', '--loglevel=error', '--no-audit', ...pin, ...force, ...packages)
  for (const part of [
    'src',
    'docs',
    'README.md',
    'test',
    'fixtures/released',
    'scripts',
    'vitest.config.ts',
    'vitest.setup.ts',
  ])
    cpSync(part, join(root, part), { recursive: true })
  return { root, node: stack.node ? join(root, 'node_modules/node/bin/node') : process.execPath }
}

const work = mkdtempSync(join(tmpdir(), 'context-harness-matrix-'))
await npm('.', 'pack', '--loglevel=error', '--pack-destination', work)
const tarball = join(work, readdirSync(work)[0])
const results = []
const chosen = [...stacks.entries()].filter(
  ([index]) => only?.split(',').includes(String(index + 1)) ?? true,
)
// Installs and removals mostly wait, so they go on beside the tests, one after another.
let chores = Promise.resolve()
const installs = chosen.map(([, stack]) => (chores = chores.then(() => install(stack))))
for (const [turn, [index, stack]] of chosen.entries()) {
  const { root, node } = await installs[turn]
  if (!existsSync(node)) throw new Error(`The node package did not install ${node}.`)
  const version = (name) =>
    JSON.parse(readFileSync(join(root, 'node_modules', name, 'package.json'), 'utf8')).version
  const runtime = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()
  const title = `${index + 1}. Inversify ${version('inversify')}, Vitest ${version('vitest')}, Vite ${version('vite')}, Node ${runtime}`
  console.log(`\n${title}`)
  const suites =
    filters.length > 0
      ? filters
      : [...ON_EVERY_STACK, ...(stack.tests ?? [])].map((name) => `test/${name}`)
  const run = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=dot', ...suites]
  // `npm test` runs the samples forwards.
  const vitest = spawn(node, run, {
    cwd: root,
    stdio: 'inherit',
    env: {
      ...process.env,
      ...(stack.newestServers && newestServers),
      ...(stack.inversifyAsOneFile ? {} : { INVERSIFY_AS_PUBLISHED: '1' }),
      MATRIX: '1',
      SAMPLE_ORDER: 'backwards',
    },
  })
  const [status] = await once(vitest, 'exit')
  results.push(`${status === 0 ? 'passed' : 'FAILED'}  ${title}`)
  if (status === 0) chores = chores.then(() => rm(root, { recursive: true }))
  else process.exitCode = 1
}
await chores
console.log(`\n${results.join('\n')}`)
if (results.length === 0) throw new Error(`There is no stack ${only}. Give 1 to ${stacks.length}.`)
if (process.exitCode) console.log(`The failed projects are kept in ${work}`)
else rmSync(work, { recursive: true })
