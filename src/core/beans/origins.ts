import { processGlobal } from '../../support/globals.js'
import { liveReferences } from '../../support/handles.js'
import { privateField } from '../../support/private-field.js'
import { isObject, isThenable } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import type { RunningContext } from '../state/running-context.js'
import type { Slot } from '../state/slot.js'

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
  /** Hears of each bean that has ended. */
  readonly dropped?: (bean: Bean) => void
  /** Set while shared state is detected. It is called when a look-up has built and started its beans. */
  readonly built?: (() => void) | undefined
  /** Set while contexts outlast files. It hears of each new singleton, and of the end of each look-up that built any. */
  readonly watcher?: { kept(bean: Bean): void; built(): void } | undefined
}

const origins = processGlobal('origins', () => ({
  byObject: privateField<Origin[]>(),
  test: 0,
  pastLimit: new Set<TransientOrigins>(),
  tracing: { file: undefined } as Tracing,
}))

export function trace(tracing: Partial<Tracing>): void {
  origins.tracing = { ...origins.tracing, ...tracing }
}

/** Whether tests are running. Nothing else ever asks where an object came from. */
export function isTracing(): boolean {
  return origins.tracing.file !== undefined
}

export function noteBuilt(): void {
  origins.tracing.watcher?.built()
  origins.tracing.built?.()
}

export function noteKept(bean: Bean): void {
  origins.tracing.watcher?.kept(bean)
}

export function noteDropped(bean: Bean): void {
  origins.tracing.dropped?.(bean)
}

export function originsOf(value: unknown): readonly Origin[] {
  return (isObject(value) && origins.byObject.get(value)) || []
}

export const isOfEarlierFile = (bean: Bean): boolean =>
  originsOf(bean.value).some(
    (origin) => origin.bean === bean && origin.file !== origins.tracing.file,
  )

function isLive({ slot, bean }: Origin): boolean {
  return slot.context.state !== 'closed' && bean?.state !== 'dropped'
}

/** Returns whether no live bean in sight provides this object already. */
export function recordOrigin(value: unknown, slot: Slot, bean: Bean | undefined): boolean {
  if (slot.isGuest) return false
  if (!isObject(value) || liveReferences.has(value)) return !isObject(value)
  const { file } = origins.tracing
  const known = origins.byObject.get(value)
  const inSight = known?.filter(
    (origin) => isLive(origin) && slot.context.isWithin(origin.slot.context),
  )
  // A transient that only hands on another bean adds nothing.
  if (!bean && inSight?.length) return false
  // Ended origins go, or a module-level constant would keep every context that ever bound it.
  if (known) known.splice(0, Infinity, ...known.filter(isLive), { slot, bean, file })
  else origins.byObject.add(value, [{ slot, bean, file }])
  return !inSight?.some((origin) => origin.bean !== undefined)
}

/** Marking a transient takes as long as building it, so a test that makes more has only its latest traced. */
export const MAX_TRACED_TRANSIENTS = 1000

/** Records the origins of one slot's transients, of which there may be very many. */
export class TransientOrigins {
  readonly #slot: Slot
  /** Most transients are new objects, which have no origin to look for. */
  #makesNewObjects: boolean
  #test = { number: -1, count: 0 }
  #latest: unknown

  constructor(slot: Slot) {
    this.#slot = slot
    this.#makesNewObjects = !slot.isGuest
  }

  record(value: unknown, isHeld: boolean): void {
    const { file } = origins.tracing
    if (file === undefined) return
    if (this.#test.number !== origins.test) this.#test = { number: origins.test, count: 0 }
    if (isHeld || ++this.#test.count <= MAX_TRACED_TRANSIENTS) return this.#mark(value)
    if (this.#latest === undefined) origins.pastLimit.add(this)
    this.#latest = value
  }

  /** Catches up on the latest one past the limit. */
  flush(): void {
    this.#mark(this.#latest)
    this.#latest = undefined
  }

  #mark(value: unknown): void {
    if (!isObject(value)) return
    const { file } = origins.tracing
    if (!this.#slot.isGuest && !(value instanceof Promise)) this.#slot.recordTransient(value)
    if (this.#makesNewObjects) {
      if (origins.byObject.add(value, [{ slot: this.#slot, bean: undefined, file }])) return
      this.#makesNewObjects = false
    }
    if (!isThenable(value)) recordOrigin(value, this.#slot, undefined)
  }
}

/** Has the latest transients traced. Answers whether some of this test's may not be. */
export function traceLatestTransients(): boolean {
  for (const each of origins.pastLimit) each.flush()
  return origins.pastLimit.size > 0
}

/** Gives the next test a new allowance of traced transients. */
export function traceNextTest(): void {
  traceLatestTransients()
  origins.pastLimit.clear()
  origins.test++
}

/** Whether this context, one of its layers or an ancestor provided the object. */
export function belongsTo(value: unknown, context: RunningContext): boolean {
  return originsOf(value).some((origin) => context.isWithin(origin.slot.context))
}
