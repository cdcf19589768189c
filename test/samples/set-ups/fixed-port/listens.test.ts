import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { createServer } from 'node:net'
import { once } from 'node:events'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  const listen = () =>
    once(createServer().listen(20000 + (process.ppid % 10000), '127.0.0.1'), 'listening')
  // The last file's worker may still be ending.
  await vi.waitFor(listen, 3000)
  see('the server', () => 'listens')
})
