import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { later, a } from './contexts'
import { see } from '../../see.js'

const name = 'missing'
vi.mock('@mail', () => ({ send: () => 'by its alias', from: 'mock' }))

testContext(a)

test('sees', async () => {
  const result = await Promise.all([
    later(),
    import(name).then(
      (each) => each.default,
      () => 'absent',
    ),
  ])
  see('the result', () => result)
})
