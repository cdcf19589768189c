import { beforeAll, vi } from 'vitest'
import { setOnce } from './helper'
import { test as it } from './fixture'
import { see } from '../../see.js'

beforeAll(setOnce)

it('sees', ({ db }) => {
  see('what lasts', () => [
    db,
    globalThis.stubbed,
    process.env.STUBBED,
    process.env.ONCE,
    process.env.DB,
    vi.isFakeTimers(),
  ])
  see('frozen', () => [Object.isFrozen(process.env), typeof Reflect.getMetadata])
  process.env = Object.freeze({ ...process.env })
})
