import type { Bean } from '../state/bean.js'
import type { RunningContext } from '../state/running-context.js'
import type { Slot } from '../state/slot.js'
import { processGlobal } from '../support/globals.js'
import { liveReferences } from '../support/handles.js'
import { privateField } from '../support/private-field.js'
import { isObject } from '../support/values.js'

/** One binding that provided an object. An object that is bound twice has two. */
export interface Origin {
  readonly slot: Slot
  /** Missing for a transient, and for a constant that nobody has asked for yet. */
  readonly bean: Bean | undefined
  /** The test file that was running. */
  readonly file: string | undefined
}

/** What the running test file wants of the objects that are provided while it runs. */
export interface Tracing {
  readonly file: string | undefined
  /** Set while stale beans are detected. It is called with each new object. */
  readonly guard: ((value: object, slot: Slot) => void) | undefined
}

const origins = processGlobal('origins', () => ({
  byObject: new WeakMap<object, Origin[]>(),
  transients: privateField<Origin>(),
  tracing: { file: undefined, guard: undefined } as Tracing,
}))

export function trace(tracing: Partial<Tracing>): void {
  origins.tracing = { ...origins.tracing, ...tracing }
}

export function isGuarding(): boolean {
  return origins.tracing.guard !== undefined
}

export function originsOf(value: unknown): readonly Origin[] {
  if (!isObject(value)) return []
  const first = origins.transients.get(value)
  return origins.byObject.get(value) ?? (first ? [first] : [])
}

function isLive({ slot, bean }: Origin): boolean {
  return slot.context.state !== 'closed' && bean?.state !== 'dropped'
}

/** Returns whether no live bean in sight provides this object already. */
export function recordOrigin(value: unknown, slot: Slot, bean: Bean | undefined): boolean {
  if (slot.isGuest) return false
  if (!isObject(value) || liveReferences.has(value)) return !isObject(value)
  // Ended origins go, or a module-level constant would keep every context that ever bound it.
  const live = originsOf(value).filter(isLive)
  const inSight = live.filter((origin) => slot.context.isWithin(origin.slot.context))
  // A transient that only hands on another bean adds nothing.
  if (!bean && inSight.length > 0) return false
  const { file, guard } = origins.tracing
  origins.byObject.set(value, [...live, { slot, bean, file }])
  if (!bean?.isOverride) guard?.(value, slot)
  return !inSight.some((origin) => origin.bean !== undefined)
}

/**
 * Records a transient, of which there are many. Returns the origin that it used, which the caller
 * hands back as `last` so that the next one can share it.
 */
export function recordTransient(value: unknown, slot: Slot, last: Origin | undefined): Origin {
  const { file, guard } = origins.tracing
  const origin = last && last.file === file ? last : { slot, bean: undefined, file }
  if (!isObject(value) || slot.isGuest) return origin
  const isNew = !guard && !origins.byObject.has(value) && !liveReferences.has(value)
  if (!isNew || !origins.transients.add(value, origin)) recordOrigin(value, slot, undefined)
  return origin
}

/** Whether this context, one of its layers or an ancestor provided the object. */
export function belongsTo(value: unknown, context: RunningContext): boolean {
  return originsOf(value).some((origin) => context.isWithin(origin.slot.context))
}
