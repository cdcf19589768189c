import { isObject } from '../inversify/id.js'
import type { Bean } from './bean.js'
import type { Level } from './level.js'
import type { Slot } from './slot.js'
import { guard } from './stale.js'
import { state } from './state.js'

/** One binding that provided an object. An object that is bound twice has two. */
export interface Origin {
  readonly slot: Slot
  /** Missing for a transient, and for a constant that nobody has asked for yet. */
  readonly bean: Bean | undefined
  /** The test file that was running. */
  readonly file: string | undefined
}

export function originsOf(value: unknown): readonly Origin[] {
  return state.origins.get(value as object) ?? []
}

function isLive({ slot, bean }: Origin): boolean {
  return slot.level.state !== 'closed' && bean?.state !== 'dropped'
}

/** Returns whether no live bean in sight provides this object already. */
export function recordOrigin(value: unknown, slot: Slot, bean: Bean | undefined): boolean {
  if (!isObject(value) || state.liveReferences.has(value)) return !isObject(value)
  // Ended origins go, or a module-level constant would keep every context that ever bound it.
  const live = originsOf(value).filter(isLive)
  const inSight = live.filter((origin) => slot.level.lineage.includes(origin.slot.level))
  // A transient that only hands on another bean, as an alias does in Inversify 6, adds nothing.
  if (!bean && inSight.length > 0) return false
  state.origins.set(value, [...live, { slot, bean, file: state.file }])
  if (state.detectStaleBeans && !bean?.isOverride) guard(value, slot)
  return !inSight.some((origin) => origin.bean !== undefined)
}

/** Whether this context, one of its layers or an ancestor provided the object. */
export function belongsTo(value: unknown, level: Level): boolean {
  return originsOf(value).some((origin) => level.lineage.includes(origin.slot.level))
}
