import { test, vi } from 'vitest'
import { testContext } from '../../../support/kit'
import { shop } from './app'
import { Orders } from './beans'
import { Database } from './contexts'
import { see } from '../../see.js'

vi.mock('./settings', () => ({ url: 'mock' }))

const app = testContext(shop)

test('sees', () =>
  void see('the beans', () => [
    app.get(Orders).place(),
    app.get(Orders) instanceof Orders,
    app.get(Database).url,
  ]))
