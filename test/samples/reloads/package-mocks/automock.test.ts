import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { probe } from './system'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.mock('cloud')
vi.mock('legacy')

testContext(a)

test('sees', () => {
  const result = probe()
  see('the result', () => result)
})
