import { expect } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'

testContext(a)

seeAndLeave({
  'locked matcher': {
    read: () => 'toBeLocked' in expect.not,
    leave() {
      expect.extend({ toBeLocked: () => ({ pass: true, message: () => '' }) })
      Object.defineProperty(expect.not, 'toBeLocked', { configurable: false })
    },
  },
})
