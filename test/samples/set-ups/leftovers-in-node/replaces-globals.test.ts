import { expect, test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAll, seeAndLeave } from '../../probing'
import { IN_NODE, REPLACED, STUBS } from '../../probes-in-node'

testContext(a)

seeAndLeave(REPLACED)
seeAll({ ...IN_NODE, ...STUBS }, 'too')

test('serializes', () =>
  expect({ isMoney: 1 }).toMatchInlineSnapshot(`
{
  "isMoney": 1,
}
`))
