import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, place } from './shop'
import { mode } from './mode'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  const result = [place(), await later()]
  see('the result', () => result)
})
see('the mode', () => mode)
