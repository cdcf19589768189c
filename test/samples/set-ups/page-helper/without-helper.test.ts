import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'
import { ON_PAGE, ONCE_ON_PAGE } from '../../probes-on-page'

testContext(a)

seeAtLoadAndInTest({ ...ON_PAGE, ...ONCE_ON_PAGE, head: { read: () => document.head.innerHTML } })
