import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail', () => ({ send: () => 'two', from: 'mock' }))

testContext(a)

test('sees', async () => {
  const result = await vi.importActual('./mail').then(({ send }) => [send(), place()])
  see('the result', () => result)
})
