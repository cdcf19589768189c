import { spawn } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const BENCH = dirname(fileURLToPath(import.meta.url))
export const ROUNDS = Number(process.env.ROUNDS ?? 3)
const WORK = join(BENCH, '.tmp')
const VITEST = join(BENCH, '../node_modules/vitest/vitest.mjs')

/** Puts a built package where a user's install would be. With no arguments, that is this one, in an emptied work folder. */
export function installPackage(build = join(BENCH, '..'), root = WORK) {
  if (root === WORK) rmSync(WORK, { recursive: true, force: true })
  for (const part of ['package.json', 'dist'])
    cpSync(join(build, part), join(root, 'node_modules/context-harness', part), { recursive: true })
}

/** Writes a Vitest project, and returns its folder. `plugin` is a boolean, or the plugin's options. */
export function project(name, { plugin = false, test = {}, copy }, files) {
  const root = join(WORK, name)
  if (copy) cpSync(join(BENCH, copy), root, { recursive: true })
  const config = `${plugin ? "import { contextHarness } from 'context-harness/plugin'" : ''}
export default { plugins: [${plugin ? `contextHarness(${plugin === true ? '' : JSON.stringify(plugin)})` : ''}], test: ${JSON.stringify(test)} }`
  const fixed = {
    'package.json': '{ "type": "module" }',
    'tsconfig.json':
      '{ "compilerOptions": { "experimentalDecorators": true, "target": "es2022", "jsx": "react-jsx" } }',
    'vitest.config.js': config,
  }
  for (const [path, text] of Object.entries({ ...fixed, ...files })) {
    mkdirSync(dirname(join(root, path)), { recursive: true })
    writeFileSync(join(root, path), text)
  }
  return root
}

export const range = (length) => Array.from({ length }, (_, index) => index)

export const testFiles = (length, text) =>
  Object.fromEntries(Array.from({ length }, (_, index) => [`f${index}.test.ts`, text(index)]))

/** The resident memory of a process and all below it, in bytes. Linux only: elsewhere it is 0. */
function memoryOf(pid) {
  try {
    const kilobytes = Number(
      /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0,
    )
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8')
      .split(' ')
      .filter(Boolean)
    return children.reduce((sum, child) => sum + memoryOf(child), kilobytes * 1024)
  } catch {
    return 0
  }
}

/** Runs Node to its end, and measures the whole process. Any other exit code is thrown, never timed. */
export function runNode(cwd, args, expectedCode = 0) {
  const began = performance.now()
  // Extra certificates slow each start of Node, which would count against the set-ups with most workers.
  const env = { ...process.env, NO_COLOR: '1', NODE_EXTRA_CA_CERTS: undefined }
  const child = spawn(process.execPath, args, { cwd, env })
  let output = ''
  let peak = 0
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data))
  const sampler = setInterval(() => (peak = Math.max(peak, memoryOf(child.pid))), 50)
  return new Promise((resolve, reject) => {
    child.on('close', (code) => {
      clearInterval(sampler)
      if (code !== expectedCode) reject(new Error(`${cwd} failed:\n${output}`))
      else
        resolve({ seconds: (performance.now() - began) / 1000, megabytes: peak / 2 ** 20, output })
    })
  })
}

/** A first run, which learns nothing from the one before, as none does on a fresh CI machine. */
export const runVitest = (cwd, expectedTests, ...args) =>
  rerunVitest(cwd, expectedTests, '--no-cache', ...args)

/** A run that uses whatever earlier ones have cached. */
export async function rerunVitest(cwd, expectedTests, ...args) {
  const result = await runNode(cwd, [VITEST, 'run', '--reporter=dot', ...args])
  if (!result.output.includes(`${expectedTests} passed (${expectedTests})`)) {
    throw new Error(`${cwd} did not pass ${expectedTests} tests:\n${result.output}`)
  }
  return result
}

/** A run in which every test must fail. */
async function failVitest(cwd, expectedTests) {
  const result = await runNode(cwd, [VITEST, 'run', '--reporter=dot'], 1)
  if (!result.output.includes(`Tests  ${expectedTests} failed (${expectedTests})`))
    throw new Error(`${cwd} did not fail ${expectedTests} tests:\n${result.output}`)
  return result
}

export function spread(values) {
  const sorted = values.toSorted((a, b) => a - b)
  const middle = (sorted.length - 1) / 2
  const median = (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2
  return { median, min: sorted[0], max: sorted.at(-1), runs: sorted.length }
}

export const show = ({ median, min, max }, digits = 1) =>
  `${median.toFixed(digits)} (${min.toFixed(digits)}–${max.toFixed(digits)})`

export function printTable(headings, rows) {
  const lines = [headings, headings.map(() => '---'), ...rows]
  console.log(`\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`)
}

/**
 * Times projects in turn, and gives each over the first. A project is its folder, `{ again: folder }`
 * for runs after the first, or `{ fails: folder }`. `tests` is how many must pass, or that number for each title.
 */
export async function timeInTurn(projects, tests, rounds = ROUNDS) {
  const times = new Map(Object.keys(projects).map((title) => [title, []]))
  const run = (title) => {
    const [each, count] = [projects[title], tests[title] ?? tests]
    if (each.fails) return failVitest(each.fails, count)
    return each.again ? rerunVitest(each.again, count) : runVitest(each, count)
  }
  for (const title of times.keys()) if (projects[title].again) await run(title)
  for (let round = 0; round < rounds; round++) {
    for (const title of round % 2 ? [...times.keys()].reverse() : times.keys())
      times.get(title).push((await run(title)).seconds)
  }
  const rows = [...times].map(([title, seconds]) => ({ title, seconds: spread(seconds) }))
  return rows.map((row) => ({ ...row, over: row.seconds.median / rows[0].seconds.median }))
}

/** The same, as a table. */
export async function compare(projects, tests, rounds) {
  const rows = await timeInTurn(projects, tests, rounds)
  printTable(
    ['Set-up', 'Seconds', 'Over the first', 'The first over it'],
    rows.map(({ title, seconds, over }) => [
      title,
      show(seconds, 2),
      over.toFixed(2),
      (1 / over).toFixed(2),
    ]),
  )
}
