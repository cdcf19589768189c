import { test } from 'vitest'
import { see } from '../../see.js'

// The plugin's scan does not see a test that is registered through a function.
const declare = () => test('holds', () => void see('a shared test', () => 1))
declare()
