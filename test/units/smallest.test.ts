// The search by which `verify` finds the files that are to blame.
import { expect, test } from 'vitest'
import { smallest } from '../../src/plugin/verify/smallest'

const FILES = Array.from({ length: 200 }, (_, index) => index)

test.for([[[0]], [[17]], [[199]], [[3, 150]]])(
  'it finds %j among 200, in a binary search for each',
  async ([culprits]) => {
    let runs = 0
    const found = await smallest(
      FILES,
      async (some) => (runs++, culprits.every((each) => some.includes(each))),
    )
    expect(found).toEqual(culprits)
    expect(runs).toBeLessThanOrEqual(1 + 9 * culprits.length)
  },
)

test('it finds nothing if the difference does not come back', async () => {
  expect(await smallest(FILES, async () => false)).toBeUndefined()
})
