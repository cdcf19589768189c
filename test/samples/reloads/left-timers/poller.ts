import { setInterval as every } from 'node:timers'
import { bus } from 'bus'

const name = globalThis.__vitest_worker__.filepath
const tick = () => {
  bus.ticks[name] = true
}
setInterval(tick, 1)
every(tick, 1)
const again = () => {
  tick()
  setTimeout(again, 1)
}
export const begin = again
bus.on('order', tick)
bus.once('order', tick)
process.on('SIGUSR2', tick)
