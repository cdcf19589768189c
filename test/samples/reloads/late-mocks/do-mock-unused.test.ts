import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', () => {
  place()
  vi.doMock('./mail', () => ({ send: () => 'never used', from: 'mock' }))
  const result = place()
  see('the result', () => result)
})
