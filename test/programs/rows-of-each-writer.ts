import { afterAll, afterEach, beforeAll, describe, test } from 'vitest'
import { testContext } from '../support/kit'
import { sees, write } from './db'
import { shop } from './contexts'

testContext(shop)
beforeAll(() => write('file'))
afterAll(() => write('afterAll'))
test('writes', async () => {
  await write('test')
  await sees('shop', 'file', 'test')
})
describe('outer', () => {
  beforeAll(() => write('outer'))
  afterEach(() => write('afterEach'))
  describe('inner', () => {
    beforeAll(() => write('inner'))
    afterAll(() => write('late'))
    test.for([1, 2])('writes %i', async () => {
      await write('test')
      await sees('shop', 'file', 'outer', 'inner', 'test')
    })
  })
  test('after it', () => sees('shop', 'file', 'outer'))
})
test('last', () => sees('shop', 'file'))
