import { MISS, type Tap } from '../inversify/common/binding.js'
import { currentScope, dependantIn, editingLayer, layerIn } from '../state/scope.js'
import { Slot } from '../state/slot.js'
import { store } from '../state/store.js'
import { isThenable } from '../support/values.js'
import { destroyNow } from './destroy.js'
import { recordOrigin } from './origins.js'
import { handOver, provide } from './provide.js'

/** A slot in the place of its binding's cache: it answers Inversify for the calling scope. */
export class TappedSlot extends Slot implements Tap {
  provide(): unknown {
    const scope = currentScope()
    const layer = layerIn(scope, this.context)
    const found = store.find(this, layer)
    const asking = dependantIn(scope) && scope
    handOver(this, found, asking)
    if (found) return found.value
    this.context.assertOpen()
    return this.binding.isKept ? provide(this, layer, asking) : MISS
  }

  entered(): void {
    currentScope()?.build?.enterTransient(this)
  }

  produced(value: unknown): void {
    const scope = currentScope()
    scope?.build?.leaveTransient(this)
    if (isThenable(value)) return
    recordOrigin(value, this, undefined)
    this.notify(layerIn(scope, this.context), value)
  }

  /** A test may destroy its own bean this way, but no shared one. */
  unbinding(): unknown {
    const layer = editingLayer(this.context)
    const bean = store.find(this, layer)
    return bean && bean.layer === layer && !bean.isOverride ? destroyNow(bean) : undefined
  }
}
