import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { IN_NODE } from '../../probes-in-node'

testContext(a)

seeAndLeave({
  ...IN_NODE,
  'frozen variables': {
    read: () => Object.isFrozen(process.env),
    leave() {
      process.env = Object.freeze({ ...process.env })
    },
  },
})
