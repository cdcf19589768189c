import { testContext } from '../../../support/kit'
import os from 'node:os'
import { trace } from 'tracer'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'

testContext(a)

seeAtLoadAndInTest({ traced: { read: () => (trace(), os.hostname()) } })
