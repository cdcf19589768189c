import { afterAll, aroundEach, beforeAll, beforeEach } from 'vitest'
import { see } from '../../see.js'
import { leaveAll } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

beforeAll(() => void see('beforeAll', () => 1))
beforeEach(({ task }) => void see('beforeEach of ' + task.name, () => 1))
aroundEach(async (run, { task }) => {
  await run()
  see('aroundEach of ' + task.name, () => 1)
})
afterAll(() => void see('afterAll', () => 1))
leaveAll(IN_NODE)
