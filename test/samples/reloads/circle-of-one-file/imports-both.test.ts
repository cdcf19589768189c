import { test } from 'vitest'
import { see } from '../../see.js'

test('sees', async () => {
  const loading = import('./rates')
  await new Promise((resolve) => setTimeout(resolve, 50))
  const { quote } = await import('./quote')
  await loading
  see('the quote', () => quote)
})
