import { test } from 'vitest'
import { loadQuote } from './rates'
import { see } from '../../see.js'

test('sees', async () => {
  const { quote } = await loadQuote()
  see('the quote', () => quote)
})
