import { hooksIn, invoke } from '../beans/hooks.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, layerIn, runInScope } from '../state/scope.js'
import { throwAll } from '../support/errors.js'

/** Delivers an event to this context's listeners and then to its parents', one at a time. */
export async function publish(from: RunningContext, event: object): Promise<void> {
  from.assertOpen()
  const scope = currentScope()
  const layer = layerIn(scope, from)
  layer?.recordEvent(event)
  const errors: unknown[] = []
  for (const context of from.lineage.toReversed()) {
    for (const hook of hooksIn(context, layer, 'onContextEvent')) {
      const listening = {
        context,
        layer,
        pinned: scope?.pinned ?? false,
        owner: scope?.owner,
        inside: scope?.inside,
      }
      try {
        await runInScope(listening, () => invoke(hook, event))
      } catch (error) {
        errors.push(error)
      }
    }
  }
  throwAll(errors, `${errors.length} listeners of context ${from.label} failed on one event.`)
}
