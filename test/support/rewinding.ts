import { aroundAll, aroundEach, beforeAll, describe, expect, test } from 'vitest'

interface Application {
  /** Takes a snapshot, and gives the way back to it. */
  snapshot(): Promise<() => Promise<unknown>>
  /** Saves a note in a transaction of its own, and gives its id. */
  add(text: string): Promise<number>
  all(): Promise<string[]>
}

/** The manual's recipe for a database in the process, and what must hold with it. */
export function testRecipe({ snapshot, add, all }: Application) {
  async function rewinding(run: () => Promise<void>) {
    const restore = await snapshot()
    await run().finally(restore)
  }

  aroundAll(rewinding)
  aroundEach(rewinding)

  describe('a suite', () => {
    aroundAll(rewinding)
    beforeAll(async () => void (await add('suite')))
    test.for([1, 2])('gives test %i its rows, and the same id', async () => {
      expect(await add('test')).toBe(3)
      expect(await all()).toEqual(['seed', 'suite', 'test'])
    })
  })

  test('a later test has the seed alone', async () => {
    expect(await all()).toEqual(['seed'])
    expect(await add('test')).toBe(2)
  })
}
