import { test } from 'vitest'
import { testContext } from '../../../support/kit'
import { container, Orders } from './container'
import { a } from './contexts'
import { see } from '../../see.js'

const app = testContext(a)

test('sees', () => {
  const result = [
    app.get('Orders').place(),
    container.get('Orders') === app.get('Orders'),
    app.get('Orders') instanceof Orders,
  ]
  see('the result', () => result)
})
