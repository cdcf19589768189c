import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { IN_NODE_MODULES } from '../../probes-in-modules'

testContext(a)

seeAndLeave(IN_NODE_MODULES)
