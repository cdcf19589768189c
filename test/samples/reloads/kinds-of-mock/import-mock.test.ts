import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  const result = await vi.importMock('./mail').then(({ send }) => [send(), place()])
  see('the result', () => result)
})
