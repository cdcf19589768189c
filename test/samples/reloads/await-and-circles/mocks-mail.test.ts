import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { left } from './left'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail', () => ({ send: () => 'one', from: 'mock' }))

testContext(a)

test('sees', () => {
  const result = left(2)
  see('the result', () => result)
})
