import { rate } from './rates'

export const quote = 100 + rate
