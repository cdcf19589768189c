import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { printTable, project, runVitest, show, spread } from './tools.js'

const ROUNDS = Number(process.env.ROUNDS ?? 5)
const TESTS = 30

/** A third of the beans each have public fields, `#private` fields and a closure. */
const file = (beans, rows, detectSharedState) => `import { writeFileSync } from 'node:fs'
import { defineContext } from 'context-harness'
import { setupContexts, testContext } from 'context-harness/vitest'
import { ContainerModule } from 'inversify'
import { afterAll, beforeAll, test } from 'vitest'
setupContexts(${JSON.stringify({ detectSharedState })})
const rows = () => Array.from({ length: ${rows} }, (_, id) => ({ id, name: 'row ' + id }))
class Open { rows = rows(); count = 0 }
class Closed { #rows = new Map(rows().entries()); #count = 0 }
function closure() {
  const all = rows()
  return { add: (row) => all.push(row) }
}
const makers = [() => new Open(), () => new Closed(), closure]
const module = new ContainerModule(({ bind }) => {
  for (let n = 0; n < ${beans}; n++) bind('bean' + n).toDynamicValue(makers[n % 3]).inSingletonScope()
})
testContext(defineContext({ modules: [module] }))
let began
beforeAll(() => void (began = performance.now()))
afterAll(() => writeFileSync('ms.txt', String((performance.now() - began) / ${TESTS})))
for (let n = 0; n < ${TESTS}; n++) test('empty ' + n, () => {})`

export async function state() {
  const setups = [
    ['500 beans of 10 rows', 500, 10, true],
    ['5,000 beans of 10 rows', 5000, 10, true],
    ['500 beans of 100 rows', 500, 100, true],
    ['500 beans, with the option off', 500, 10, false],
    ['5,000 beans, with the option off', 5000, 10, false],
  ].map(([title, ...args], index) => ({
    title,
    root: project(`state-${index}`, { plugin: true }, { 'a.test.ts': file(...args) }),
    times: [],
  }))
  for (let round = 0; round < ROUNDS; round++) {
    for (const { root, times } of setups) {
      await runVitest(root, TESTS)
      times.push(Number(readFileSync(join(root, 'ms.txt'), 'utf8')))
    }
  }
  const first = spread(setups[0].times).median
  printTable(
    ['Context', 'ms for an empty test', 'Over the first'],
    setups.map(({ title, times }) => [
      title,
      show(spread(times)),
      (spread(times).median / first).toFixed(2),
    ]),
  )
}
