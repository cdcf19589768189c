import type { Slot } from '../../core/state/slot.js'
import { ContextError } from '../../support/errors.js'

export function cannotDouble(
  verb: string,
  slot: Slot,
  why: string,
  advice = 'Use app.override with a value of your own.',
): ContextError {
  return new ContextError(
    `Cannot ${verb} ${slot.name} in context ${slot.context.label}: ${why}. ${advice}`,
  )
}
