import type { AsyncHook } from 'node:async_hooks'
import { ContextError, lines } from '../../support/errors.js'
import { nodeProcess } from '../../support/globals.js'
import { every, now, timeLimitsApply } from '../../support/real-time.js'
import type { Build } from '../state/build.js'
import { currentScope, runInScope } from '../state/scope.js'
import { describeChain } from '../state/slot.js'

/** How long builds that wait for each other must be idle, before they count as a circle. */
const IDLE_MS = 1500

export function circleError(path: readonly Build[]): ContextError {
  const slots = [...path, ...path.slice(0, 1)].map(({ bean }) => bean.slot)
  return new ContextError(
    lines(
      `Beans of context ${slots[0]?.context.label} need each other while they are being built.`,
      `Circular path: ${describeChain(slots)}`,
      'Move one of the look-ups into onContextStart, which runs once all of them exist.',
    ),
  )
}

/**
 * Waits for a build that has itself asked for the waiting one. That is a circle only if it awaits
 * its look-up, and a promise does not tell who awaits it. So this gives up once none of the builds
 * has had a timer or any I/O of its own for a while, or at the start's time limit.
 */
export function unlessCircle(path: readonly Build[], waited: Promise<unknown>): Promise<unknown> {
  const { context } = (path[0] as Build).bean.slot
  const deadline = now() + context.timeouts.startTimeout
  const activity = watchActivity(() => path.includes(currentScope()?.build as Build))
  let stopTimer: () => void
  const stuck = new Promise<never>((_, reject) => {
    const check = (): void => {
      const isLate = now() > deadline && timeLimitsApply()
      if (!activity.wasBusy() || isLate) reject(circleError(path))
    }
    // Early enough for a start to fail with the path, and not with a time-out.
    const ms = Math.min(IDLE_MS, context.timeouts.startTimeout / 2)
    stopTimer = runInScope({ context, layer: undefined, pinned: false }, () => every(ms, check))
  })
  return Promise.race([waited, stuck]).finally(() => {
    stopTimer()
    activity.stop()
  })
}

function watchActivity(isOurs: () => boolean): { wasBusy(): boolean; stop(): void } {
  const open = new Set<number>()
  let hasEnded = false
  const hook: AsyncHook | undefined = nodeProcess
    ?.getBuiltinModule?.('node:async_hooks')
    .createHook({
      init: (id, type) => void (type !== 'PROMISE' && isOurs() && open.add(id)),
      destroy: (id) => void (open.delete(id) && (hasEnded = true)),
    })
  hook?.enable()
  return {
    wasBusy() {
      const wasBusy = open.size > 0 || hasEnded
      hasEnded = false
      return wasBusy
    },
    stop: () => void hook?.disable(),
  }
}
