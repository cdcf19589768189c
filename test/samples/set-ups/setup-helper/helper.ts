import { afterAll, aroundEach, beforeAll, beforeEach, expect } from 'vitest'
import { see } from '../../see.js'
import { leaveAll } from '../../probing'
import { IN_NODE, STUBS } from '../../probes-in-node'

beforeAll(() => void see('beforeAll', () => 1))
beforeEach(({ task }) => void see('beforeEach of ' + task.name, () => 1))
aroundEach(async (run, { task }) => {
  await run()
  see('aroundEach of ' + task.name, () => 1)
})
afterAll(() => void see('afterAll', () => 1))
leaveAll({ ...IN_NODE, ...STUBS })
expect.addSnapshotSerializer({ test: (value) => value?.isMoney, serialize: () => 'money' })
let isInstalled
export function install() {
  if (!isInstalled) globalThis.once = isInstalled = true
}
