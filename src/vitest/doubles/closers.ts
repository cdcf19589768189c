import { types } from 'node:util'
import { hasSteps } from '../../core/beans/destroy.js'
import type { Bean } from '../../core/state/bean.js'
import { currentScope, isInside } from '../../core/state/scope.js'
import type { Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { exportedObjects } from '../../internals/worker/exports.js'
import { CLOSERS, interceptMethods, type Interceptor } from '../../support/methods.js'
import { ownValue } from '../../support/values.js'
import { canHaveDouble } from './reach.js'

// A server's close hook often ends the pool too. If only the server is going, that pool is still needed.

const isCloser = (key: PropertyKey): boolean => CLOSERS.includes(key as string)

/** A hook of a bean that is going has been about to close something that stays. */
export interface Closing {
  readonly by: Slot
  /** Such as `pool.end()`. */
  readonly call: string
  /** Undefined for an object that a module exports. */
  readonly owner: Slot | undefined
}

/** Tells `onClosing` before each such call, which it may refuse by throwing. Returns the way to stop. */
export function watchClosers(
  going: readonly Bean[],
  onClosing: (closing: Closing) => void,
): () => void {
  const slots = going.filter(hasSteps).map(({ slot }) => slot)
  const [first] = slots
  if (!first) return () => {}
  const staying = [...new Set(slots.flatMap(({ context }) => context.lineage))]
    .flatMap((context) => [...store.beansOf(context)])
    .filter((bean) => !going.includes(bean) && !bean.isOverride)
  const isPlain = (value: unknown): value is object =>
    canHaveDouble(value, first) && !types.isProxy(value)

  const objects = new Map<unknown, Omit<Closing, 'by'>>()
  for (const object of exportedObjects())
    if (isPlain(object)) objects.set(object, { call: 'an imported object', owner: undefined })
  for (const { value, slot: owner } of staying)
    for (const key of isPlain(value) && !Array.isArray(value) ? Object.keys(value) : [])
      objects.set(ownValue(value as object, key), { call: `${owner.name}.${key}`, owner })
  for (const { value, slot: owner } of staying) objects.set(value, { call: owner.name, owner })
  for (const bean of going) if (bean.isFirstOwner || bean.isOverride) objects.delete(bean.value)

  const stops = [...objects].flatMap(([object, { call, owner }]) => {
    if (!isPlain(object) || !CLOSERS.some((key) => key in object)) return []
    const watch: Interceptor = (method, self, args, key) => {
      const scope = currentScope()
      const by = scope?.pinned ? slots.find((slot) => isInside(scope, slot)) : undefined
      // With an id or a handle, as in `sessions.close(id)`, such a call ends only that.
      const isWhole = args.every((arg) => typeof arg === 'function' || typeof arg === 'boolean')
      if (by && isWhole && isCloser(key))
        onClosing({ by, call: `${String(key)}() on ${call}`, owner })
      return method.apply(self, args)
    }
    return interceptMethods(object, watch, (_, key) => isCloser(key))
  })
  return () => stops.forEach((stop) => stop())
}
