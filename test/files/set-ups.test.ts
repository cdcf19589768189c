// The right result is that of the same project without the plugin.
import { expect, test } from 'vitest'
import { inBothOrders, modesFor, runSample } from '../support/samples'
import { SET_UPS } from '../support/set-ups'

test.for(inBothOrders(SET_UPS))('%s, %s', async ([, order, setUp]) => {
  const [plain, shared, ...reloading] = await Promise.all(
    (['plain', 'plugin', ...modesFor(order)] as const).map((way) => runSample(setUp, way, order)),
  )
  expect(plain.failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  expect(shared.result, shared.output).toEqual(plain.result)
  const { starts, workers = 1, isolated = [] } = setUp
  expect(shared.cost).toEqual({ starts, closes: starts, workers, isolated })

  // `reload` is asked for so that files do not find what earlier ones have left.
  if (setUp.test === 'isolate: false') return
  for (const { result, cost, output } of reloading) {
    expect(result, output).toEqual(plain.result)
    expect(cost.closes, output).toBe(cost.starts)
    expect(cost.workers, output).toBeLessThanOrEqual(workers)
  }
})
