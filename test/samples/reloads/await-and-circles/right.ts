import { left } from './left'

export const right = (n) => left(n)
