import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail', () => {
  throw new Error('never asked for')
})

testContext(a)

test('sees', () => see('the result', () => 'nothing imported'))
