import { expect, test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAll, seeAtLoadAndInTest } from '../../probing'
import { IN_NODE, STUBS } from '../../probes-in-node'

testContext(a)

seeAtLoadAndInTest({ ...IN_NODE, ...STUBS })

test('serializes', () => expect({ isMoney: 1 }).toMatchInlineSnapshot(`money`))

test('restores', () => {
  console.info('quiet')
  vi.restoreAllMocks()
  vi.unstubAllGlobals()
  vi.unstubAllEnvs()
  vi.useRealTimers()
  seeAll({ ...IN_NODE, ...STUBS }, 'after a restore')
})
