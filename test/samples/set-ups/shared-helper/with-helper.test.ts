import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { error, send } from './helper'
import { a } from '../../contexts'
import { see } from '../../see.js'
import { seeAtLoadAndInTest } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

testContext(a)

seeAtLoadAndInTest(IN_NODE)

test('uses the mocks', () => {
  see('the mocks', () => [send(), send(), console.error('x'), send.mock.calls, error.mock.calls])
  send.mockReturnValue('changed')
  error.mockReturnValue('changed')
})
