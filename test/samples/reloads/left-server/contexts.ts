import { defineContext, logged } from '../../../support/kit'

export const clock = { ticks: 0 }
export const a = defineContext({
  keepWarm: true,
  hooks: [
    ...logged('a').hooks,
    {
      onContextStart() {
        clock.timer = setInterval(() => clock.ticks++, 1)
      },
      onContextClose() {
        clearInterval(clock.timer)
      },
    },
  ],
})
