import { test } from 'vitest'
import { see } from '../../see.js'

test('sees', () => {
  see('the polyfill', () => typeof Reflect.getMetadata)
  process.env = Object.freeze({ ...process.env, MORE: '1' })
})
