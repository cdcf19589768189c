import { throwAll } from '../../support/errors.js'
import { hooksIn, invoke } from '../beans/hooks.js'
import type { RunningContext } from '../state/running-context.js'
import { currentScope, layerIn, runInScope } from '../state/scope.js'

/** Delivers an event to this context's listeners and then to its parents', one at a time. */
export async function publish(from: RunningContext, event: object): Promise<void> {
  from.assertOpen()
  const scope = currentScope()
  const layer = layerIn(scope, from)
  layer?.recordEvent(event)
  const errors: unknown[] = []
  const { pinned = false, owner, inside } = scope ?? {}
  for (const context of from.lineage.toReversed()) {
    for (const hook of hooksIn(context, layer, 'onContextEvent')) {
      try {
        await runInScope({ context, layer, pinned, owner, inside }, () => invoke(hook, event))
      } catch (error) {
        errors.push(error)
      }
    }
  }
  throwAll(errors, `${errors.length} listeners of context ${from.label} failed on one event.`)
}
