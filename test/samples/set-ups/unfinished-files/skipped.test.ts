import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { leaveAll } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

testContext(a)

leaveAll(IN_NODE)

test.skip('never runs', () => {})
