import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { fax } from './fax'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./fax')

testContext(a)

test('sees', () => {
  const result = [fax(), fax.mock.calls.length]
  see('the result', () => result)
})
