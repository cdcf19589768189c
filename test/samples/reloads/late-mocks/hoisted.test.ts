import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

const { send } = vi.hoisted(() => ({ send: vi.fn(() => 'hoisted') }))
vi.mock('./mail', () => ({ send, from: 1 }))

testContext(a)

test('sees', async () => {
  const result = [place(), await later()]
  see('the result', () => result)
})
