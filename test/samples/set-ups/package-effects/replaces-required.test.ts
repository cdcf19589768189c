import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'

testContext(a)

seeAndLeave({
  'a required package': {
    read: () => require('late/index.cjs').isFake,
    leave() {
      require.cache[require.resolve('late/index.cjs')].exports = { isFake: true }
    },
  },
})
