import { testContext } from '../../../support/kit'
import './helper'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { ON_PAGE } from '../../probes-on-page'

testContext(a)

seeAndLeave(ON_PAGE)
