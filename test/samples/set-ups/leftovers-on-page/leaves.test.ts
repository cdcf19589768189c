import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { ON_PAGE, ONCE_ON_PAGE, REPLACED_PAGE } from '../../probes-on-page'

testContext(a)

seeAndLeave({ ...ON_PAGE, ...ONCE_ON_PAGE, ...REPLACED_PAGE })
