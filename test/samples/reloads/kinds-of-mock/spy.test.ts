import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, place } from './shop'
import { send, Queue } from './mail'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('./mail', { spy: true })

testContext(a)

test('sees', async () => {
  const result = [place(), await later()]
  see('the result', () => result)
})
see('the spy', () => [send.mock.calls.length, new Queue().size()])
