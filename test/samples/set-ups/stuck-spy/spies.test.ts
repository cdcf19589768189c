import { vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from '../../contexts'
import { seeAndLeave } from '../../probing'
import { greeter } from './greeter'

testContext(a)

seeAndLeave({
  greeting: {
    read: () => greeter.greet(),
    leave: () => void vi.spyOn(greeter, 'greet').mockReturnValue('spied'),
  },
})
