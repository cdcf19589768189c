import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  vi.resetModules()
  vi.doMock('./mail', () => ({ send: () => 'after a reset', from: 'mock' }))
  const result = await import('./shop').then((again) => [
    again.place(),
    place(),
    again.place === place,
  ])
  see('the result', () => result)
})
