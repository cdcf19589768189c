import { testContext } from 'context-harness/vitest'
import { test } from 'vitest'
import { see } from '../../see.js'
import { container } from './container'
import { a } from './contexts'
import './stamp'

testContext(a)

test('stamps', () => see('stamp', () => container.get('stamp')))
