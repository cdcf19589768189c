import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { right } from './right'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', () => {
  const result = right(2)
  see('the result', () => result)
})
