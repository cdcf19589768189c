import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { a } from './contexts'
import { see } from '../../see.js'
import { timesHeard } from '../../probes-on-page'

const app = testContext(a)

test('sees', () => {
  app.get('late')
  see('the context', () => [client, late, document.body.innerHTML, timesHeard(window)])
  globalThis.client = 'of the test'
})
