/** @vitest-environment happy-dom */
/** @vitest-environment-options { "url": "http://localhost:1/" } */
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAtLoadAndInTest } from '../../probing'

testContext(a)

seeAtLoadAndInTest({ page: { read: () => location.href } })
