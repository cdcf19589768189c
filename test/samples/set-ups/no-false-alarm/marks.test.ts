import { vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'

testContext(a)

const [flag, registry] = [Symbol.for('widgets'), Symbol.for('widgets.registry')]

seeAndLeave({
  symbols: {
    read: () => [flag in globalThis, registry in globalThis],
    leave: () => void Object.assign(globalThis, { [flag]: true, [registry]: {} }),
  },
  'a function of the project': {
    read: () => fetch.name,
    leave: () => void (globalThis.fetch = function offline() {} as never),
  },
  'a mock function': {
    read: () => vi.isMockFunction(structuredClone),
    leave: () => void (globalThis.structuredClone = vi.fn(structuredClone)),
  },
  'fake timers': {
    read: () => vi.isFakeTimers(),
    leave: () => void vi.useFakeTimers(),
  },
})
