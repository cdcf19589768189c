import { ContextError, lines, messageOf, throwAll } from '../../support/errors.js'
import { withDeadline } from '../../support/real-time.js'
import { callHook, hooksIn } from '../beans/hooks.js'
import type { RunningContext } from '../state/running-context.js'

/** Pauses or resumes a context, and goes on after a failure. */
export function setPaused(context: RunningContext, paused: boolean): Promise<void> {
  return context.work(() => callPauseHooks(context, paused))
}

async function callPauseHooks(context: RunningContext, paused: boolean): Promise<void> {
  const name = paused ? 'onContextPause' : 'onContextResume'
  const hooks = hooksIn(context, undefined, name)
  const errors: Error[] = []
  const option = paused ? 'closeTimeout' : 'startTimeout'
  context.enter(paused ? 'paused' : 'running')
  for (const hook of paused ? hooks.reverse() : hooks) {
    try {
      await withDeadline(callHook(hook), context.timeouts[option], option)
    } catch (cause) {
      const what = `${hook.label} failed in context ${context.label}: ${messageOf(cause)}`
      const fix = 'The context is closed in its place. Fix the hook to keep it warm.'
      errors.push(new ContextError(lines(what, fix), { cause }))
    }
  }
  throwAll(errors, `Several ${name} hooks failed.`)
}
