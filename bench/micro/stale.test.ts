import { writeFileSync } from 'node:fs'
import { defineContext } from 'context-harness'
import { testContext } from 'context-harness/vitest'
import { ContainerModule } from 'inversify'
import { test } from 'vitest'

class Counter {
  count = 0
  add() {
    this.count++
  }
}

const module = new ContainerModule(({ bind }) => void bind(Counter).toSelf().inSingletonScope())
const app = testContext(defineContext({ modules: [module] }))

test('the cost of a guarded call', () => {
  const nanoseconds = (counter: Counter) => {
    const began = performance.now()
    for (let call = 0; call < 1_000_000; call++) counter.add()
    return performance.now() - began
  }
  const results = { plainCall: [] as number[], guardedCall: [] as number[] }
  for (let round = 0; round < 9; round++) {
    results.plainCall.push(nanoseconds(new Counter()))
    results.guardedCall.push(nanoseconds(app.get(Counter)))
  }
  writeFileSync('stale.json', JSON.stringify(results))
})
