import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { MockAgent, setGlobalDispatcher } from 'undici'
import { a } from '../../contexts'
import { askOwnServer } from '../../ask-own-server'

testContext(a)

test('asks a server', async () => {
  await askOwnServer(() => {
    const agent = new MockAgent()
    agent.disableNetConnect()
    setGlobalDispatcher(agent)
  })
})
