import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { probe } from './system'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('cloud', { spy: true })
vi.mock('legacy', { spy: true })

testContext(a)

test('sees', () => {
  const result = probe()
  see('the result', () => result)
})
