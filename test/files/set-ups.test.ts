// The right result is that of the same project without the plugin.
import { expect, test } from 'vitest'
import { differingProbes, runSample, samplesIn, type Way } from '../support/samples'

// Each order of the files tries one mode of `reload`. reloading.test.ts has what tells the two apart.
const MODE: Way = process.env.SAMPLE_ORDER === 'backwards' ? 'as-needed' : 'every-file'

test.for(await samplesIn('set-ups'))('%s', async ([, sample]) => {
  // `reload` is asked for so that files do not find what earlier ones have left.
  const modes = sample.config?.isolate === false ? [] : [MODE]
  const [plain, shared, ...reloading] = await Promise.all(
    (['plain', 'plugin', ...modes] as const).map((way) => runSample(sample, way)),
  )
  expect(plain.failures, plain.output).toEqual([])
  expect(plain.result.seen).not.toEqual([])
  for (const { result, output } of [shared, ...reloading]) {
    expect(differingProbes(result.seen, plain.result.seen), output).toEqual([])
    expect(result, output).toEqual(plain.result)
  }
  const { starts, workers = 1, isolated = [] } = sample
  expect(shared.cost).toEqual({ starts, closes: starts, workers, isolated })
  for (const { cost, output } of reloading) {
    expect(cost.closes, output).toBe(cost.starts)
    expect(cost.workers, output).toBeLessThanOrEqual(workers)
  }
})
