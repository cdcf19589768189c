import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { right } from './right'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./left', async () => ({ left: () => 'cut' }))

testContext(a)

test('sees', () => {
  const result = right(2)
  see('the result', () => result)
})
