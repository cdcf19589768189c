// The right result is that of plain Vitest, which gives each file a worker of its own.
import { expect, test } from 'vitest'
import { differingProbes, runSample, samplesIn, type Way } from '../support/samples'

test.for(await samplesIn('reloads'))('%s', async ([, sample]) => {
  // Only `every-file` gives a file its own module state, so some samples name no other mode.
  const modes = Object.keys(sample.starts) as Way[]
  const [plain, ...reloading] = await Promise.all(
    (['plain', ...modes] as const).map((way) => runSample(sample, way)),
  )
  expect(plain.failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  for (const [index, { result, cost, output }] of reloading.entries()) {
    const starts = sample.starts[modes[index]]
    const { isolated = [] } = sample
    expect(differingProbes(result.seen, plain.result.seen), output).toEqual([])
    expect(result, output).toEqual(plain.result)
    expect(cost, output).toMatchObject({ starts, closes: starts, isolated })
    if (isolated.length === 0) expect(cost.workers, output).toBe(1)
  }
})
