import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { askOwnServer } from '../../ask-own-server'

testContext(a)

test('asks a server', async () => {
  await askOwnServer()
})
