import { expect, test } from 'vitest'
import { rebindHolder, setupContexts, testContext } from '../support/kit'
import { a, b } from './contexts'

const app = testContext(a)
expect(() => testContext(b)).toThrow('a describe of its own')
expect(() => testContext(undefined)).toThrow('circular import')
expect(() => testContext(a, { dirties: 'always' })).toThrow('one of before-all')
expect(() => setupContexts({ maxContexts: 0 })).toThrow('at least 1')
await expect(app.override('who', 1)).rejects.toThrow('outside any test')
test('in a test', async () => {
  expect(() => testContext(a)).toThrow('in a test or a hook')
  expect(() => setupContexts()).toThrow('in a setup file')
  await expect(rebindHolder({})).rejects.toThrow('a definition, a context or a container')
})
test.concurrent('concurrent', () => expect(rebindHolder(b)).rejects.toThrow('Use testContext'))
