import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAll } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

testContext(a)

test('imports it late', async () => {
  seeAll(IN_NODE, 'before')
  await import('./inner')
  seeAll(IN_NODE, 'after')
})
