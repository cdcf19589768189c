import { defineContext, logged } from '../../../support/kit'
import * as ticking from './clock'

export const a = defineContext({
  shared: [ticking],
  hooks: [
    ...logged('a').hooks,
    {
      onContextStart() {
        ticking.clock.timer = setInterval(() => ticking.clock.ticks++, 1)
      },
      onContextClose() {
        clearInterval(ticking.clock.timer)
      },
    },
  ],
})
