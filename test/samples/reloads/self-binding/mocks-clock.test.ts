import { testContext } from 'context-harness/vitest'
import { test, vi } from 'vitest'
import { see } from '../../see.js'
import { container } from './container'
import { a } from './contexts'
import './stamp'

vi.mock('./clock', () => ({ now: () => 'mock' }))
testContext(a)

test('stamps', () => see('stamp', () => container.get('stamp')))
