import { spawnSync } from 'node:child_process'
import { basename, resolve } from 'node:path'

/** Runs files A, B and C of the shop in one Vitest worker, and prints what each one saw. */
function run(title, env) {
  console.log(`\n${title}`)
  const vitest = resolve('node_modules/vitest/vitest.mjs')
  const { stdout, stderr } = spawnSync(process.execPath, [vitest, 'run', '--reporter=json'], {
    cwd: 'fixtures/shop/demo',
    env: { ...process.env, REBIND: '', ...env },
    encoding: 'utf8',
  })
  const results = stdout.startsWith('{') ? JSON.parse(stdout).testResults : []
  const files = results
    .toSorted((a, b) => a.name.localeCompare(b.name))
    .map(({ name, assertionResults: [test] }) => ({
      letter: basename(name)[0].toUpperCase(),
      passed: test?.status === 'passed',
      ...test?.meta.saw,
    }))
  if (files.length !== 3 || files.some(({ wanted }) => !wanted)) {
    throw new Error(`Vitest did not run the three files.\n${stdout}${stderr}`)
  }
  for (const { letter, wanted, got, quote, passed } of files) {
    const verdict = passed ? 'right' : 'WRONG'
    console.log(
      `  ${letter} wants ${wanted.padEnd(13)}  gets ${got.padEnd(13)}  quotes ${quote}  ${verdict}`,
    )
  }
  console.log(`  ${files[2].starts} starts for 3 files`)
  return files
}

const [a, b, c] = run('With the cache alone:', {})
const rebound = run('With beforeEach(() => rebindHolder(definition)):', { REBIND: '1' })

const showsBug = a.passed && b.passed && !c.passed && c.got === b.wanted
const showsFix = rebound.every(({ passed }) => passed) && rebound[2].starts === 2
if (showsBug && showsFix) {
  console.log("\nNothing starts for C, so the holder stays on B's application until it is rebound.")
} else {
  console.error(
    `\nThe demo does not hold: the ${showsBug ? 'second' : 'first'} run is not as it should be.`,
  )
  process.exitCode = 1
}
