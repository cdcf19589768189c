import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  globalThis.ready = true
  const result = await import('./fussy').then(
    ({ ok }) => ok,
    ({ message }) => message,
  )
  see('the result', () => result)
})
