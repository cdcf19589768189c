import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  vi.doMock('./mail', () => ({ send: () => 'late', from: 'mock' }))
  const result = await import('./shop').then(({ place }) => place())
  see('the result', () => result)
})
