import { testContext } from '../../../support/kit'
import './helper'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'
import { IN_NODE_MODULES } from '../../probes-in-modules'

testContext(a)

seeAtLoadAndInTest(IN_NODE_MODULES)
