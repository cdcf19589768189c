import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'

testContext(a)

seeAndLeave({
  frozen: {
    read: () => Object.isFrozen(JSON),
    leave() {
      Object.freeze(JSON)
    },
  },
})
