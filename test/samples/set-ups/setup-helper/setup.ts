import { beforeEach } from 'vitest'
import { install } from './helper'
import { see } from '../../see.js'

install()
globalThis.runs = (globalThis.runs ?? 0) + 1
beforeEach(() => void see('the setup', () => [globalThis.runs, globalThis.once]))
