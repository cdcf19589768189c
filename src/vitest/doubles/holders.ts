import { callbackOf, placesIn, type Place } from '../../comparison/places.js'
import { projectCodeWith } from '../../comparison/project-code.js'
import { behindBound } from '../../comparison/wrappers.js'
import { beanHooks } from '../../core/beans/hooks.js'
import type { Bean } from '../../core/state/bean.js'
import type { Layer } from '../../core/state/layer.js'
import { slotsOf, slotsWantedBy, type Slot } from '../../core/state/slot.js'
import { store } from '../../core/state/store.js'
import { withAll } from '../../support/collections.js'
import { isMethod, isWrapper, targetOf } from '../../support/methods.js'
import { ownValue, sourceOf } from '../../support/values.js'
import type { Path } from './parts.js'

// A dependant may keep a method apart from its bean, as in `const { notify } = mailer`, or hold a bean that cannot
// be patched, such as a function. Such calls would go round a double.

/** An object that was built from a slot's bean. A transient has no `bean`. */
export interface Holder {
  readonly slot: Slot
  readonly value: unknown
  readonly bean?: Bean
}

/** A holder has something of a real bean's where nothing can step in. */
export interface Gap {
  readonly holder: Holder
  readonly path: Path
  /** Whether that is in a function which the holder has given to another bean, or to a timer. */
  readonly isInCallback: boolean
  /** Whether it is inside a resource, such as a server, which calls it only when someone asks. */
  readonly isInResource?: boolean | undefined
}

interface Search {
  /** The functions and objects to look for. */
  readonly bare: ReadonlyMap<unknown, Path>
  pathOf(object: unknown): Path | undefined
  /** Answers false if the field cannot be changed. */
  redirect(holder: object, key: PropertyKey, path: Path): boolean
}

/** So many objects are read of a holder, and of each bean that it may have given a callback to. */
const [MAX_OWN, MAX_OF_OTHERS] = [1000, 100]

/** Of a slot's transients, a test can only have the latest. The others wait to be collected. */
const MAX_TRANSIENTS = 50

/** The slots that a test, or a suite around it, has looked up so far, with those behind an alias, and perhaps behind a transient. */
export function fetchedBy(layer: Layer, through: 'aliases' | 'transients'): Set<Slot> {
  const fetched = layer.lookedUp().flatMap((id) => slotsOf(layer.context, id))
  const leadsOn = ({ binding }: Slot): boolean =>
    binding.target !== undefined || (through === 'transients' && !binding.isKept)
  return withAll(fetched, (slot) => (leadsOn(slot) ? slotsWantedBy(slot) : []))
}

/** What holds a slot's bean and is in use for a layer, or was until the layer displaced it. */
export function holdersOf(slot: Slot, layer: Layer): Holder[] {
  const beans = [...store.dependantsOf(slot)].filter((bean) => isWithinReach(bean, layer))
  // Nothing records what a transient's function has looked up, so each that the test has fetched may be a holder.
  const fetched = [...fetchedBy(layer, 'transients')].filter((each) => each !== slot)
  return [
    ...beans.map((bean) => ({ slot: bean.slot, value: bean.value, bean })),
    ...fetched.flatMap((each) =>
      each.transients.slice(-MAX_TRANSIENTS).map((value) => ({ slot: each, value })),
    ),
  ]
}

export const isWithinReach = (bean: Bean, layer: Layer): boolean =>
  bean.state === 'built' && (!bean.layer || layer.isWithin(bean.layer))

/** The places in the beans that these holders were built from, where each may have left a callback. */
function placesInHeld(
  holders: readonly Holder[],
  isEnd?: (object: object) => boolean,
): Place<Holder>[] {
  const roots = holders.flatMap((holder) =>
    [...(holder.bean?.holds ?? [])].map(
      (held) => [store.find(held, holder.bean?.layer)?.value, holder] as const,
    ),
  )
  return placesIn(roots, MAX_OF_OTHERS, isEnd)
}

/** Redirects the fields of a slot's holders that have something bare, and returns the other places that have. */
export function findKept(slot: Slot, layer: Layer, search: Search): Gap[] {
  const isEnd = (object: object): boolean =>
    Boolean(search.pathOf(object) ?? search.bare.get(object))
  const holders = holdersOf(slot, layer).filter(({ value }) => !search.pathOf(value))
  const callbacks = holders.flatMap((holder) =>
    (holder.bean?.background ?? []).map(({ callback }) => [callback, holder] as const),
  )
  const own = placesIn(
    holders.map((holder) => [holder.value, holder] as const),
    MAX_OWN,
    isEnd,
  )
  const isHolder = (object: object): boolean => holders.some(({ value }) => value === object)
  const given = [
    ...callbacks.map(([value, root]) => ({ root, holder: {}, key: '', value, isField: false })),
    // A server's own timers lead to its routes, and call none of them.
    ...placesIn(callbacks, MAX_OWN, isEnd).filter(({ isInResource }) => !isInResource),
    ...placesInHeld(holders, (object) => isEnd(object) || isHolder(object)),
  ]
  const done = new Map<object, Set<unknown>>()
  const gapsAmong = (places: readonly Place<Holder>[], isInCallback: boolean): Gap[] =>
    places.flatMap(({ root, holder, key, value, isField, isInResource }) => {
      const path = search.bare.get(value) ?? pathOfBound(value, search)
      if (!path) return []
      if (isField && key !== undefined) {
        // A wrapper that was copied while another double was in place leads to this one too.
        const isDone = done.get(holder)?.has(key) || search.pathOf(targetOf(ownValue(holder, key)))
        done.set(holder, (done.get(holder) ?? new Set()).add(key))
        if (isDone || search.redirect(holder, key, path)) return []
      }
      return { holder: root, path, isInCallback, isInResource }
    })
  return [...gapsAmong(own, false), ...gapsAmong(given, true)]
}

/** A method that was bound while no build was watched, such as at import. */
function pathOfBound(value: unknown, search: Search): Path | undefined {
  if (!isMethod(value) || isWrapper(value)) return undefined
  const { method, self } = behindBound(value)
  const path = search.bare.get(method)
  if (!path?.length || !self) return path
  // Another object of the same class has the same methods.
  const owner = search.pathOf(self)
  return owner && [...owner, ...path.slice(-1)]
}

/** Whether a bean has begun work that may call it with no test's help. */
export function runsByItself(bean: Bean): boolean {
  const { background, slot, value } = bean
  // Only a test that has fetched a server knows its port, and its library's timers only serve its requests.
  const isServer = background.some(({ kind }) => kind === 'server')
  const isProjects = (callback: unknown): boolean =>
    isMethod(callback) && projectCodeWith(sourceOf(callback)) !== undefined
  if (background.some(({ callback }) => !isServer || isProjects(callback))) return true
  if (placesIn([[value, bean]], MAX_OF_OTHERS).some((place) => callbackOf(place.value))) return true
  // An arrow function does not show its `this`, so it is known by its text.
  const maker =
    isMethod(slot.binding.source) || slot.binding.type ? sourceOf(slot.binding.source) : ''
  return placesInHeld([{ slot, value, bean }]).some(
    (place) =>
      place.value === value || (isMethod(place.value) && maker.includes(sourceOf(place.value))),
  )
}

export const canPause = (bean: Bean): boolean => beanHooks([bean], 'onContextPause').length > 0
