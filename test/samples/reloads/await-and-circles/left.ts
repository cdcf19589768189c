import { right } from './right'
import { send } from './mail'

export const left = (n) => (n ? right(n - 1) : sent)
const sent = await new Promise((done) => setTimeout(done, 5, send()))
