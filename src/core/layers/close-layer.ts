import { dispose } from '../beans/destroy.js'
import { Failures } from '../beans/failures.js'
import { liveLayers, type Layer } from '../state/layer.js'
import { store } from '../state/store.js'
import { updatePauses } from './pausing.js'

/** Ends a layer after the layers within it. Later calls wait for the first, and do not fail. */
export function closeLayer(layer: Layer): Promise<void> {
  if (layer.closing) return layer.closing
  const failures = new Failures()
  const closing = layer.close(async () => {
    for (const inner of liveLayers) {
      if (inner.parent === layer) await failures.include(closeLayer(inner))
    }
    if (store.beansOf(layer).size > 0) await dispose(() => store.beansOf(layer), failures)
    layer.end()
    await updatePauses()?.catch((error: unknown) =>
      failures.add('Resuming what it had displaced', error),
    )
  })
  const subject = `The layer of ${layer.label} on context ${layer.context.label}`
  return closing.then(() => failures.throwIfAny(subject))
}
