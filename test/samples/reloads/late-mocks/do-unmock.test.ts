import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail', () => ({ send: () => 'at first', from: 'mock' }))

testContext(a)

test('sees', async () => {
  vi.doUnmock('./mail')
  vi.resetModules()
  const result = await import('./shop').then((again) => [again.place(), place()])
  see('the result', () => result)
})
