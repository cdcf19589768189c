import { test } from 'vitest'
import { sleep, testContext } from '../../../support/kit'
import { clock } from './clock'
import { a } from './contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  const before = clock.ticks
  await sleep(30)
  const result = clock.ticks > before
  see('the result', () => result)
})
