import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { mode } from './mode'
import { a } from '../../contexts'
import { see } from '../../see.js'

vi.hoisted(() => {
  vi.stubEnv('MODE_OF_SHOP', 'test')
  globalThis.flag = 1
})

testContext(a)

test('sees', () => {
  const result = mode
  see('the result', () => result)
})
