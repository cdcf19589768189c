import { vi } from 'vitest'
import { testContext } from '../../../support/kit'
import './helper'
import { test as it } from './fixture'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

it('sees', ({ db }) => {
  see('what lasts', () => [
    db,
    globalThis.stubbed,
    process.env.STUBBED,
    process.env.ONCE,
    process.env.DB,
    vi.isFakeTimers(),
  ])
})
