import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import nock from 'nock'
import { a } from '../../contexts'
import { askOwnServer } from '../../ask-own-server'

testContext(a)

test('asks a server', async () => {
  await askOwnServer((url) => {
    nock(url).get('/').twice().reply(200, 'mocked')
    nock.disableNetConnect()
  })
  nock.restore()
})
