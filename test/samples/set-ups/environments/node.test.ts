/** @vitest-environment node */
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'

testContext(a)

seeAtLoadAndInTest({ page: { read: () => location.href } })
