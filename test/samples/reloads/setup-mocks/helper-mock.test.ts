import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import './helper'
import { place } from './shop'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', () => {
  const result = place()
  see('the result', () => result)
})
