import { testContext } from '../../../support/kit'
import { test as it } from './fixture'
import { a } from '../../contexts'
import { see } from '../../see.js'

testContext(a)

it('sees', ({ queue }) => void see('the fixtures', () => [queue, process.env.DB, globalThis.queue]))
