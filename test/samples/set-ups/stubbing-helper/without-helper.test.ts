import { testContext } from '../../../support/kit'
import { a } from './contexts'
import { seeAtLoadAndInTest } from '../../probing'
import { STUBS } from '../../probes-in-node'

const app = testContext(a)

seeAtLoadAndInTest({ ...STUBS, bean: { read: () => app.get('seen') } })
