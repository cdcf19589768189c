import { beforeEach } from 'vitest'
import { see } from '../../see.js'

beforeEach(() => void see('a hook', () => 1))
