import { dispose, dropBean } from '../beans/destroy.js'
import { Failures } from '../beans/failures.js'
import { hasHook, listedHooks } from '../beans/hooks.js'
import { closeLayer } from '../layers/close-layer.js'
import { liveLayers } from '../state/layer.js'
import type { RunningContext } from '../state/running-context.js'
import { store } from '../state/store.js'

/** Closes a context. Later calls wait for the first, and do not fail. */
export function closeContext(context: RunningContext, reason: string): Promise<void> {
  if (context.closing) return context.closing
  const failures = new Failures()
  const closing = context.close(reason, async () => {
    for (const child of context.children.reverse()) {
      await failures.include(closeContext(child, reason))
    }

    for (const layer of [...liveLayers].filter((each) => each.context === context).reverse()) {
      await failures.include(closeLayer(layer))
    }

    if (context.kind !== 'borrowed') {
      // A start that failed early has left the later hooks nothing to stop.
      const listed = listedHooks(context, 'onContextClose')
        .filter(
          ({ target }) => !hasHook(target, 'beforeContextStart') || context.hasReached(target),
        )
        .reverse()
      await dispose(() => store.beansOf(context), failures, listed)
    }

    // Its container goes back first, since a borrowed one takes its beans along.
    const left = store.beansOf(context)
    context.end()
    left.forEach(dropBean)
  })
  return closing.then(() => failures.throwIfAny(`Context ${context.label}`))
}

/** Closes a context, and the parents that were started for it alone. */
export function closeWithOwnedParents(context: RunningContext, reason: string): Promise<void> {
  if (context.ownsParent && context.parent) return closeWithOwnedParents(context.parent, reason)
  return closeContext(context, reason)
}
