// Runs the behaviour suite against the packed package, on each major that the peer ranges name.
import { execFileSync, spawnSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))

/** The lowest version of each range, and the newest of each major. */
const STACKS = [
  { inversify: '6.0.2', vitest: '4.1.0', vite: '7' },
  { inversify: '6', vitest: '5.0.0', node: '22', published: true },
  { inversify: '7.7.0', vitest: '4.1' },
  { inversify: '7', vitest: '5', node: '22' },
  { inversify: '8.0.0', vitest: '5', node: '24' },
  { inversify: '8', vitest: '5', node: '24' },
]
const PUBLISHED = ['sprotty@1.4.0', '@eclipse-glsp-examples/workflow-server@2.8.0']

const npm = (cwd, ...args) =>
  execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 2] })

function install(stack, root, tarball) {
  writeFileSync(join(root, 'package.json'), '{ "type": "module", "private": true }')
  const named = ['inversify', 'vitest', 'vite']
    .filter((name) => stack[name])
    .map((name) => `${name}@${stack[name]}`)
  const tools = ['reflect-metadata', 'fast-check', 'jsdom', 'typescript'].map(
    (name) => `${name}@${devDependencies[name]}`,
  )
  const coverage = `@vitest/coverage-v8@${stack.vitest}`
  const node = [`@types/node@${stack.node ?? 20}`, ...(stack.node ? [`node@${stack.node}`] : [])]
  const packages = [
    tarball,
    ...named,
    ...tools,
    coverage,
    ...node,
    ...(stack.published ? PUBLISHED : []),
  ]
  npm(root, 'install', '--loglevel=error', '--no-audit', ...packages)
  for (const part of ['test', 'vitest.config.ts', 'vitest.setup.ts'])
    cpSync(part, join(root, part), { recursive: true })
  return stack.node ? join(root, 'node_modules/node/bin/node') : process.execPath
}

const [only, ...filters] = process.argv.slice(2)
const work = mkdtempSync(join(tmpdir(), 'context-harness-matrix-'))
npm('.', 'pack', '--loglevel=error', '--pack-destination', work)
const tarball = join(work, readdirSync(work)[0])
const results = []
for (const [index, stack] of STACKS.entries()) {
  if (only && only !== String(index + 1)) continue
  const root = mkdtempSync(join(work, 'stack-'))
  const node = install(stack, root, tarball)
  if (!existsSync(node)) throw new Error(`The node package did not install ${node}.`)
  const version = (name) =>
    JSON.parse(readFileSync(join(root, 'node_modules', name, 'package.json'), 'utf8')).version
  const runtime = execFileSync(node, ['--version'], { encoding: 'utf8' }).trim()
  const title = `${index + 1}. Inversify ${version('inversify')}, Vitest ${version('vitest')}, Vite ${version('vite')}, Node ${runtime}`
  console.log(`\n${title}`)
  const suites =
    filters.length > 0
      ? filters
      : ['test/behaviour', 'test/runner', ...(stack.published ? ['test/published'] : [])]
  const args = ['node_modules/vitest/vitest.mjs', 'run', '--reporter=dot', ...suites]
  const { status } = spawnSync(node, args, {
    cwd: root,
    stdio: 'inherit',
    env: { ...process.env, MATRIX: '1' },
  })
  results.push(`${status === 0 ? 'passed' : 'FAILED'}  ${title}`)
  if (status !== 0) process.exitCode = 1
}
console.log(`\n${results.join('\n')}`)
if (results.length === 0) throw new Error(`There is no stack ${only}. Give 1 to ${STACKS.length}.`)
if (process.exitCode) console.log(`The projects are kept in ${work}`)
else rmSync(work, { recursive: true })
