import { test } from 'vitest'
import { sleep, testContext } from '../../../support/kit'
import { bus } from 'bus'
import { begin } from './poller'
import { a } from './contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', async () => {
  begin()
  bus.ticks = {}
  await sleep(30)
  const result = [
    Object.keys(bus.ticks).length,
    bus.listenerCount('order'),
    process.listenerCount('SIGUSR2'),
  ]
  see('the result', () => result)
})
