import { test } from 'vitest'
import { testContext } from 'context-harness/vitest'
import { a } from './kit.js'
import { see } from '../../see.js'

testContext(a)

test('sees', () => {
  see('a global', () => globalThis.flag)
  globalThis.flag = 1
})
