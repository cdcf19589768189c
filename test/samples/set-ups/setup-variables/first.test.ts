import { testContext } from '../../../support/kit'
import { a } from './contexts'
import { seeAtLoadAndInTest } from '../../probing'

const app = testContext(a)

seeAtLoadAndInTest({ bean: { read: () => app.get('seen') } })
