import { namedBy } from '../../comparison/places.js'
import { originsOf, trace, type Origin } from '../../core/beans/origins.js'
import { isOrIsHeldBy } from '../../core/beans/unbinding.js'
import { liveLayers } from '../../core/state/layer.js'
import type { RunningContext } from '../../core/state/running-context.js'
import { activeContext, currentScope, layerIn, type Scope } from '../../core/state/scope.js'
import { slotOf, type Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { exportedObjects } from '../../internals/worker/exports.js'
import { lines, StaleBeanError } from '../../support/errors.js'
import { doubles } from '../../support/handles.js'
import { getOrCreate } from '../../support/collections.js'
import { interceptMethods, isBuiltIn, isPrinting, type Interceptor } from '../../support/methods.js'
import { isObject, orNothing } from '../../support/values.js'
import { runsByItself } from './holders.js'
import { canHaveDouble } from './reach.js'

interface Provided {
  readonly value: unknown
  readonly slot: Slot
}

/** The mocks of earlier tests, each with the guard that is to check its calls. */
const endedMocks = new WeakMap<object, StaleGuard>()

/** A mock makes its methods at their first use, so it asks for the check itself. */
export const checkMock = (mock: object, key: PropertyKey): void =>
  endedMocks.get(mock)?.check(mock, key)

const areRelated = (one: RunningContext, other: RunningContext): boolean =>
  one.isWithin(other) || other.isWithin(one)

/**
 * Makes a call on a stale bean throw. Only beans that could be stale are patched: those that an earlier test has
 * destroyed, and those of the contexts that are not in use. So a test's own beans are exactly what they would be.
 */
export class StaleGuard {
  isOn = true
  /** What has ended since the last update. The test that ends a bean may still ask it whether it has closed. */
  #ended: WeakRef<object>[] = []
  /** The ways to take the patches off the beans of each open context. */
  readonly #guarded = new Map<RunningContext, (() => void)[]>()
  readonly #followed = new WeakSet<RunningContext>()
  readonly #ofModules = new WeakMap<object, ReadonlySet<unknown>>()

  constructor() {
    trace({ dropped: (bean) => this.#noteEnded(bean) })
  }

  /** A test or a suite begins. `lent` has the contexts that the file uses beside the active one. */
  update(contexts: readonly RunningContext[], lent: ReadonlySet<RunningContext>): void {
    const ended = this.#ended.splice(0).flatMap((reference) => reference.deref() ?? [])
    this.#guard(
      ended.flatMap((value) =>
        originsOf(value)
          .slice(-1)
          .map(({ slot }) => ({ value, slot })),
      ),
    )
    const active = [...liveLayers].map(({ context }) => context)
    for (const context of contexts) {
      if (!this.#followed.has(context)) this.#follow(context)
      const isOther = !lent.has(context) && active.some((each) => !areRelated(each, context))
      if (isOther && !context.closing)
        getOrCreate(this.#guarded, context, () => this.#guard(providedBy(context)))
      else if (active.length > 0) this.release(context)
    }
  }

  /** A context's own hooks get its beans as they are, since they may remove a listener by its identity. */
  release(context: RunningContext): void {
    for (const stop of this.#guarded.get(context) ?? []) stop()
    this.#guarded.delete(context)
  }

  /** Throws if the caller must not have this object. */
  check(value: object, key: PropertyKey): void {
    const scope = currentScope()
    const origins = originsOf(value)
    const origin = origins.at(-1)
    if (!this.isOn || !origin || origins.some((each) => isFit(each, scope))) return
    if (typeof key === 'symbol' || isPrinting(key)) return
    const active = activeContext(scope)
    const error = staleError(origin, key, active)
    const owner = (active && layerIn(scope, active))?.owner ?? scope?.owner
    owner?.fault(error)
    throw error
  }

  #follow(context: RunningContext): void {
    this.#followed.add(context)
    context.onEnd(() => {
      this.release(context)
      for (const transient of transientsOf(context)) this.#noteEnded(transient)
    })
  }

  #noteEnded({ value, slot }: Provided): void {
    // A borrowed container takes its beans back.
    if (this.isOn && isObject(value) && slot.context.kind !== 'borrowed')
      this.#ended.push(new WeakRef(value))
  }

  #guard(provided: readonly Provided[]): (() => void)[] {
    let exported: ReadonlySet<object> | undefined
    return (this.isOn ? provided : []).flatMap(({ value, slot }) => {
      if (doubles.has(value as object)) return (endedMocks.set(value as object, this), [])
      if (!canHaveDouble(value, slot) || originsOf(value).some(({ bean }) => bean?.isOverride))
        return []
      // What a module has made is anybody's to call, whichever context binds it.
      if (
        !slot.binding.type &&
        ((exported ??= exportedObjects()).has(value) || this.#isNamed(value, slot))
      )
        return []
      const check: Interceptor = (method, self, args, key) => {
        this.check(value, key)
        return method.apply(self, args)
      }
      // A revoked proxy cannot be read.
      const stop = orNothing(() =>
        interceptMethods(value, check, (method) => !isBuiltIn(method) && !('mock' in method)),
      )
      return stop ?? []
    })
  }

  /** Whether the code that binds an object has it in a variable from outside. */
  #isNamed(value: object, { binding, context }: Slot): boolean {
    const { modules, container, properties } = context.definition
    if (binding.lifetime !== 'constant') return namedBy([binding.source]).has(value)
    if (typeof container === 'object') return true
    return getOrCreate(this.#ofModules, context, () =>
      namedBy([...modules, container, properties]),
    ).has(value)
  }
}

const transientsOf = (context: RunningContext): Provided[] =>
  context.driver
    .allBindings()
    .map(slotOf)
    .flatMap((slot) => slot.transients.map((value) => ({ value, slot })))

const providedBy = (context: RunningContext): Provided[] => [
  ...store.beansOf(context),
  ...transientsOf(context),
]

function staleError(
  { slot, bean, file }: Origin,
  key: PropertyKey,
  active: RunningContext | undefined,
): StaleBeanError {
  let why = 'which is not the active one'
  if (slot.context.state === 'closed') why = `which was closed ${slot.context.closedBy}`
  else if (bean?.layer) why = `in the layer of ${bean.layer.label}, which no longer has it`
  else if (bean?.state === 'dropped') why = 'which has replaced it since'
  const mayBeListening = bean !== undefined && isOrIsHeldBy(bean, runsByItself)
  const error = new StaleBeanError(
    lines(
      `${slot.name}.${String(key)}() was called on a stale bean.`,
      `It belongs to context ${slot.context.label}, ${why}.`,
      `Active context: ${active?.label ?? 'none'}`,
      file && `Built while running: ${file}`,
      'Something kept it, such as a static field or a memo. Look it up at each use, with ContextHolder.lazy or injectActive.',
      mayBeListening &&
        'If that is a listener of its own, remove it in onContextPause and onContextClose.',
    ),
  )
  return Object.assign(error, { mayBeListening })
}

function isFit({ slot, bean }: Origin, scope: Scope | undefined): boolean {
  const owner = slot.context
  const active = activeContext(scope)
  // A constant may be a module-level object, which others use or are just about to bind.
  if (slot.binding.lifetime === 'constant' && (!active || active.state === 'starting')) return true
  if (bean && (scope?.bean === bean || (bean.layer && scope?.layer === bean.layer))) return true
  // A pool's socket winds down in the scope of the test that happened to open it.
  const isWindingDown = Boolean(scope?.context?.isWithin(owner)) && (scope?.owner?.ended ?? true)
  if (owner.state === 'closed') return isWindingDown
  // So does a timer that an old bean has left running.
  if (bean?.state === 'dropped')
    return isWindingDown && (scope?.owner !== undefined || scope?.bean?.state === 'dropped')
  return !active || areRelated(active, owner)
}
