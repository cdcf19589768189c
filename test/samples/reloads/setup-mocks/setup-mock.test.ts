import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, place } from './shop'
import { send } from './mail'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  send.mockReturnValueOnce('once')
  const result = [place(), await later()]
  see('the result', () => result)
})
see('the calls', () => send.mock.calls.length)
