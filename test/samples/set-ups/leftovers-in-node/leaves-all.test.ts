import { expect, test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { IN_NODE, STUBS } from '../../probes-in-node'

testContext(a)

seeAndLeave({ ...IN_NODE, ...STUBS })
expect.addSnapshotSerializer({ test: (value) => value?.isMoney, serialize: () => 'money' })

test('serializes', () => expect({ isMoney: 1 }).toMatchInlineSnapshot(`money`))
