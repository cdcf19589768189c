import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { createRequire } from 'node:module'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

test('sees', () => {
  const { isFake } = createRequire(import.meta.url)('late/index.cjs')
  see('a late package', () => [globalThis.late, isFake])
})
