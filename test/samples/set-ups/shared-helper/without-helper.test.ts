import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

testContext(a)

seeAtLoadAndInTest(IN_NODE)
