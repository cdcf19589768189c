import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { ContextHolder, log, testContext } from '../support/kit'
import { a, b } from './contexts'

const say = (where) => log(where + ':' + ContextHolder.peek()?.name)
const extended = test.extend({
  auto: [
    async ({}, use) => {
      say('fixture')
      await use(1)
      say('teardown')
    },
    { auto: true },
  ],
})
describe('outer', () => {
  beforeAll(() => say('beforeAll'))
  afterAll(() => say('afterAll'))
  testContext(a)
  describe('inner', () => {
    testContext(b)
    beforeEach(() => say('beforeEach'))
    afterEach(() => say('afterEach'))
    extended('again', { retry: 1, repeats: 1 }, ({ task }) => {
      say('test')
      expect(task.result.retryCount).toBeGreaterThan(0)
    })
  })
})
test('outside', () => say('outside'))
