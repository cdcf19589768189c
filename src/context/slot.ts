import { MISS, type Binding, type Tap } from '../inversify/binding.js'
import { isThenable, nameOf } from '../inversify/id.js'
import type { Bean } from './bean.js'
import { provide } from './build.js'
import { find, type Layer } from './layer.js'
import type { Level } from './level.js'
import { recordOrigin } from './origins.js'
import { currentScope, layerIn } from './scope.js'
import { unbindBean } from './teardown.js'

/** A binding's place in a context. It has one shared bean, and may have another in each layer. */
export class Slot implements Tap {
  readonly binding: Binding
  readonly level: Level
  shared: Bean | undefined
  /** Every live bean, in any layer, that was handed this slot's bean. */
  readonly holders = new Set<Bean>()
  /** Its beans that are being built. */
  building: readonly Bean[] = []
  /** The layer that bound it by hand, and with which it ends. */
  boundIn: Layer | undefined

  constructor(binding: Binding, level: Level) {
    this.binding = binding
    this.level = level
  }

  get name(): string {
    return nameOf(this.binding.id)
  }

  /** Whether one bean is kept and handed to all who ask. */
  get isKept(): boolean {
    const { lifetime } = this.binding
    return lifetime === 'singleton' || lifetime === 'constant'
  }

  provide(): unknown {
    const scope = currentScope()
    const layer = layerIn(scope, this.level)
    const asker = scope?.pinned ? scope.bean : undefined
    const found = find(this, layer)
    asker?.hold(this, found)
    if (found) return found.value
    this.level.assertOpen()
    return this.isKept ? provide(this, layer, asker) : MISS
  }

  entered(): void {
    const scope = currentScope()
    if (scope?.pinned) scope.bean?.transients.push(this)
  }

  produced(value: unknown): void {
    const scope = currentScope()
    const transients = scope?.pinned ? scope.bean?.transients : undefined
    if (transients?.at(-1) === this) transients.pop()
    if (isThenable(value)) return
    recordOrigin(value, this, undefined)
    layerIn(scope, this.level)?.notify(this, value)
  }

  unbinding(): unknown {
    return unbindBean(this)
  }
}

export function slotOf(binding: Binding): Slot {
  return binding.tap as Slot
}
