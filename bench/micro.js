import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { printTable, project, runNode, runVitest, show, spread, testFiles } from './tools.js'

const ROUNDS = 7

/** Runs each measurement in turn, round after round. */
async function interleaved(measurements) {
  const results = Object.fromEntries(Object.keys(measurements).map((name) => [name, []]))
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, measure] of Object.entries(measurements)) results[name].push(await measure())
  }
  return results
}

const definitions = (count) =>
  `import { defineContext } from 'context-harness'\n${Array.from(
    { length: count },
    (_, index) => `export const c${index} = defineContext({ properties: { index: ${index} } })`,
  ).join('\n')}`

const onContext = (index) => `import { testContext } from 'context-harness/vitest'
import { c${index} } from './contexts'
testContext(c${index})\n`

const SCOPE = `import { AsyncLocalStorage } from 'node:async_hooks'
import 'inversify'
import { aroundEach } from 'vitest'
const scope = (globalThis.scope ??= new AsyncLocalStorage())
aroundEach((run) => scope.run({}, run))`

function emptyTests() {
  const tests = `import { test } from 'vitest'\nfor (let n = 0; n < 500; n++) test('empty ' + n, () => {})`
  const roots = {
    withContext: project(
      'empty-with',
      { plugin: true, test: { maxWorkers: 1 } },
      {
        'contexts.ts': definitions(1),
        ...testFiles(20, () => onContext(0) + tests),
      },
    ),
    // The least that any harness needs for a container and a scope of each test's own.
    byHand: project(
      'empty-by-hand',
      { test: { maxWorkers: 1, isolate: false, setupFiles: ['./scope.ts'] } },
      { 'scope.ts': SCOPE, ...testFiles(20, () => tests) },
    ),
    withoutHarness: project(
      'empty-without',
      { test: { maxWorkers: 1, isolate: false } },
      testFiles(20, () => tests),
    ),
  }
  const measure = (root) => async () => (await runVitest(root, 10_000)).seconds
  return interleaved({
    withContext: measure(roots.withContext),
    byHand: measure(roots.byHand),
    withoutHarness: measure(roots.withoutHarness),
  })
}

const PLAN = `import { createVitest } from 'vitest/node'
const vitest = await createVitest('test', { watch: false })
const files = await vitest.globTestSpecifications()
const began = performance.now()
const sorted = await new vitest.config.sequence.sequencer(vitest).sort(files)
if (!sorted.every(({ pool }) => pool === 'context-harness')) throw new Error('The files were not planned.')
console.log(performance.now() - began)
await vitest.close()`

function planning() {
  const measure = (size) => {
    const helpers = Array.from({ length: size / 4 }, (_, index) => [
      `helpers/h${index}.ts`,
      `${index ? `import './h${index >> 1}'` : ''}\nexport const value: number = ${index}`,
    ])
    const file = (index) =>
      `${onContext(index % (size / 100))}import { test } from 'vitest'\nimport { value } from './helpers/h${index >> 2}'\ntest('x', () => value)`
    const files = {
      'plan.js': PLAN,
      'contexts.ts': definitions(size / 100),
      ...Object.fromEntries(helpers),
      ...testFiles(size, file),
    }
    const root = project(`plan-${size}`, { plugin: true }, files)
    return async () => Number((await runNode(root, ['plan.js'])).output)
  }
  return interleaved({ plan400: measure(400), plan4000: measure(4000) })
}

async function inWorker() {
  const test = { maxWorkers: 1, testTimeout: 600_000, execArgv: ['--expose-gc'] }
  const root = project('micro', { test, copy: 'micro' }, {})
  await runVitest(root, 7)
  return Object.assign(
    ...['results.json', 'stale.json'].map((name) =>
      JSON.parse(readFileSync(join(root, name), 'utf8')),
    ),
  )
}

export async function micro() {
  const results = { ...(await inWorker()), ...(await emptyTests()), ...(await planning()) }
  const row = (title, unit, over, under, digits = 1) => {
    const [a, b] = [spread(results[over]), spread(results[under])]
    return [
      title,
      `${show(a, digits)} ${unit}`,
      `${show(b, digits)} ${unit}`,
      (a.median / b.median).toFixed(a.median < b.median / 10 ? 3 : 2),
    ]
  }
  const growth = (title, name, large) => [
    row(`Starting ${title}`, 'ms', `${name}${large}`, `${name}${large / 10}`),
    row('… and their heap', 'MiB', `${name}${large}Heap`, `${name}${large / 10}Heap`, 2),
  ]
  printTable(
    ['A over B', 'A', 'B', 'Ratio'],
    [
      row("A layer's life over a fresh container, 500 beans", 'µs', 'layer500', 'fresh', 0),
      row('The same layer among 5,000 beans over 500', 'µs', 'layer5000', 'layer500', 0),
      row('The heap after 10,000 layers over before', 'MiB', 'heapAfter', 'heapBefore'),
      row('A warm `ContextHolder.get` over `container.get`', 'ns', 'holderGet', 'containerGet'),
      row(
        'A tree of 31 transients in a test over a plain container',
        'µs',
        'contextTree',
        'plainTree',
        2,
      ),
      row('A `rebind` in a test among 5,000 beans over 500', 'µs', 'edit5000', 'edit500', 0),
      row(
        'A call on a bean whose doubles have ended over one on a plain object',
        'ns',
        'beanCall',
        'objectCall',
      ),
      row('A call on a bean in use over one on a plain object', 'ns', 'guardedCall', 'plainCall'),
      row(
        '10,000 empty tests with a context over no harness',
        's',
        'withContext',
        'withoutHarness',
        2,
      ),
      row(
        '… with only Inversify and a scope for each, over no harness',
        's',
        'byHand',
        'withoutHarness',
        2,
      ),
      row('Planning 4,000 files over 400', 'ms', 'plan4000', 'plan400', 0),
      ...growth('5,000 beans over 500', 'beans', 5000),
      ...growth('a chain of 1,000 over 100', 'chain', 1000),
      ...growth('1,000 definitions over 100', 'definitions', 1000),
    ],
  )
}
