import { ApplicationReader } from '../../comparison/application-reader.js'
import { Snapshot } from '../../comparison/snapshot.js'
import { closeLayer } from '../../core/layers/close-layer.js'
import { resetSlots } from '../../core/layers/reset.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer, LayerGuard } from '../../core/state/layer.js'
import { slotOf } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import type { Binding } from '../../inversify/common/binding.js'
import type { Id } from '../../inversify/common/id.js'
import { ContextError, lines } from '../../support/errors.js'
import { canInspect } from '../../support/inspector.js'
import { onRealTimers } from '../../support/real-time.js'
import { isObject } from '../../support/values.js'
import { watchClosers, type Closing } from './closers.js'
import { fenceOverride, fenceUnbound } from './fence.js'
import { LateLookUps } from './late-look-ups.js'

/** Keeps one layer and the shared beans apart: no call gets past its doubles, and nothing of it outlasts it. */
export class LayerWatch implements LayerGuard {
  readonly #layer: Layer
  readonly #late: LateLookUps
  readonly #unbound = new Set<Binding>()
  #snapshot: Snapshot<Bean> | undefined

  constructor(layer: Layer) {
    this.#layer = layer
    this.#late = new LateLookUps(layer)
  }

  overridden(binding: Binding): void {
    fenceOverride(this.#layer, store.find(slotOf(binding), this.#layer) as Bean)
  }

  unbound(binding: Binding): void {
    this.#unbound.add(binding)
  }

  bound(id: Id): void {
    for (const binding of this.#unbound)
      if (binding.id === id && this.#unbound.delete(binding))
        fenceUnbound(this.#layer, slotOf(binding))
  }

  mustNotChange(bindings: readonly Binding[]): void {
    for (const binding of canInspect() ? bindings : []) {
      const bean = store.find(slotOf(binding), undefined) as Bean
      this.#snapshot ??= new Snapshot(
        new ApplicationReader({ homeOf: (object) => this.#snapshot?.rootOf(object) }),
      )
      if (!this.#snapshot.hasRoot(bean)) this.#snapshot.add(bean, [bean.value].filter(isObject))
    }
  }

  lookedUpLate(value: unknown): void {
    if (!this.#layer.closing) this.#late.note(value)
  }

  close(): Promise<void> {
    const layer = this.#layer
    if (layer.closing || (store.beansOf(layer).size === 0 && !this.#snapshot))
      return closeLayer(layer)
    return onRealTimers(async () => {
      const spoilt = [...this.#late.keepers(), ...this.#changed()]
      let refusal: Error | undefined
      const stop = watchClosers([...store.beansOf(layer)], (closing) => {
        throw (refusal = closingError(closing, layer))
      })
      try {
        await closeLayer(layer)
      } finally {
        stop()
        await renew(spoilt, layer)
      }
      // The hook may have swallowed it.
      if (refusal) throw refusal
    })
  }

  #changed(): Bean[] {
    // In a plain container they would be gone now, so the next snapshot finds them unasked for.
    for (const bean of this.#snapshot?.roots ?? []) bean.forgetLookUps()
    return [...(this.#snapshot?.update() ?? [])].flatMap(([bean, { isOwn }]) => (isOwn ? bean : []))
  }
}

/** Builds these beans again, once the layer has ended. Only a new start makes a new constant. */
async function renew(beans: readonly Bean[], layer: Layer): Promise<void> {
  const slots = beans.map(({ slot }) => slot)
  for (const { binding, context, name } of slots)
    if (binding.lifetime === 'constant')
      context.markDirty(`because ${name} had kept a bean of ${layer.label}`)
  if (slots.length > 0 && layer.context.isFit) await resetSlots(layer.context, slots)
}

function closingError({ by, call }: Closing, layer: Layer): ContextError {
  return new ContextError(
    lines(
      `The copy of ${by.name} that ${layer.label} had got calls ${call} as it closes. Later tests share that object, so the call was refused.`,
      `Move the call from the close hook of ${by.name} to that of the shared object's own binding, such as its onDeactivation.`,
    ),
  )
}
