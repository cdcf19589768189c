import { closeLayer } from '../../core/layers/close-layer.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer, LayerGuard } from '../../core/state/layer.js'
import { slotOf } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import type { Binding } from '../../inversify/common/binding.js'
import { ContextError, lines } from '../../support/errors.js'
import { onRealTimers } from '../../support/real-time.js'
import { watchClosers, type Closing } from './closers.js'
import { fenceOverride, fenceUnbound } from './fence.js'
import { LateLookUps, renewKeepers } from './late-look-ups.js'

/** Keeps one layer and the shared beans apart: no call gets past its doubles, and nothing of it outlasts it. */
export class LayerWatch implements LayerGuard {
  readonly #layer: Layer
  readonly #late: LateLookUps

  constructor(layer: Layer) {
    this.#layer = layer
    this.#late = new LateLookUps(layer)
  }

  overridden(binding: Binding): void {
    fenceOverride(this.#layer, store.find(slotOf(binding), this.#layer) as Bean)
  }

  unbinding(binding: Binding): void {
    fenceUnbound(this.#layer, slotOf(binding))
  }

  lookedUpLate(value: unknown): void {
    if (!this.#layer.closing) this.#late.note(value)
  }

  close(): Promise<void> {
    const layer = this.#layer
    if (layer.closing || store.beansOf(layer).size === 0) return closeLayer(layer)
    return onRealTimers(async () => {
      const keepers = this.#late.keepers()
      let refusal: Error | undefined
      const stop = watchClosers([...store.beansOf(layer)], (closing) => {
        throw (refusal = closingError(closing, layer))
      })
      try {
        await closeLayer(layer)
      } finally {
        stop()
        await renewKeepers(keepers, layer)
      }
      // The hook may have swallowed it.
      if (refusal) throw refusal
    })
  }
}

function closingError({ by, call }: Closing, layer: Layer): ContextError {
  return new ContextError(
    lines(
      `The copy of ${by.name} that ${layer.label} had got calls ${call} as it closes. Later tests share that object, so the call was refused.`,
      `Move the call from the close hook of ${by.name} to that of the shared object's own binding, such as its onDeactivation.`,
    ),
  )
}
