import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'

testContext(a)

seeAndLeave({
  'a required package': {
    read: () => require('late').isFake,
    leave() {
      require.cache[require.resolve('late')].exports = { isFake: true }
    },
  },
})
