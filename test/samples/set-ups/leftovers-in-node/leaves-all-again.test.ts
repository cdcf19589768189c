import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAll, seeAndLeave } from '../../probing'
import { IN_NODE, REPLACED, STUBS } from '../../probes-in-node'

testContext(a)

seeAndLeave({ ...IN_NODE, ...STUBS })
seeAll(REPLACED, 'too')
