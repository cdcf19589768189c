// The right result is that of plain Vitest, which gives each file a worker of its own.
import { expect, test } from 'vitest'
import { RELOADS } from '../support/reloads'
import { inBothOrders, modesFor, runSample } from '../support/samples'

const cases = inBothOrders(RELOADS).filter(([, order]) => modesFor(order).length > 0)

test.for(cases)('%s, %s', async ([, order, sample]) => {
  const modes = modesFor(order).filter((mode) => mode in sample.starts)
  const [plain, ...reloading] = await Promise.all(
    (['plain', ...modes] as const).map((way) => runSample(sample, way, order)),
  )
  expect(plain.failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  for (const [index, { result, cost, output }] of reloading.entries()) {
    const starts = sample.starts[modes[index]]
    const { isolated = [] } = sample
    expect(result, output).toEqual(plain.result)
    expect(cost, output).toMatchObject({ starts, closes: starts, isolated })
    if (isolated.length === 0) expect(cost.workers, output).toBe(1)
  }
})
