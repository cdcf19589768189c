import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, place } from './shop'
import { send } from './mail'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail')

testContext(a)

test('sees', async () => {
  send.mockReturnValue('set')
  const result = [place(), await later()]
  see('the result', () => result)
})
