import { getOrCreate } from '../../support/maps.js'
import {
  dataOf,
  isBuiltIn,
  isMethod,
  isWrapper,
  isRouted,
  routeField,
} from '../../support/methods.js'
import { unwrapped, type AnyMethod } from '../../support/methods.js'
import { isObject, ownValue, prototypeChain, sourceOf } from '../../support/values.js'
import type { Bean } from '../state/bean.js'
import type { Layer } from '../state/layer.js'
import { slotsWantedBy, type Slot } from '../state/slot.js'
import { store } from '../state/store.js'

// A dependant may keep a method apart from its bean, as in `const { notify } = mailer`. Such calls go
// round a double. Nothing is done about that until a test asks for a double of that bean.

export interface KeptMethods {
  /** A field, such as `Door.shut`, that keeps a method which may be this bean's and cannot be routed. */
  readonly gap: string | undefined
  /** The dependants that may keep a method where it cannot be found, each with that method's name. */
  readonly hidden: ReadonlyMap<Bean, string>
}

/** Until a layer ends, routes the fields in which dependants keep the methods of a slot's real object. */
export function routeKeptMethods(value: object, slot: Slot, layer: Layer): KeptMethods {
  let gap: string | undefined
  const hidden = new Map<Bean, string>()
  for (const dependant of store.dependantsOf(slot)) {
    if (dependant.value === value) continue
    const uncalled = new Set(namesTakenBy(dependant.slot))
    for (const [field, key] of fieldsKeeping(dependant, value)) {
      uncalled.delete(key)
      const isUnclear = isBoundAmbiguously(dependant, field, key, slot)
      const release = !isUnclear && routeField(dependant.value as object, field, value, key)
      if (release) layer.onDoubleEnd(release)
      else gap ??= `${dependant.slot.name}.${field}`
    }
    const key = [...uncalled].find((name) => isPlainMethod(dataOf(value, name), name))
    if (key && store.find(dependant.slot, layer.parent) === dependant) hidden.set(dependant, key)
  }
  return { gap, hidden }
}

const isPlainMethod = (method: unknown, name: string): boolean =>
  name !== 'constructor' && isMethod(method) && !isBuiltIn(method)

/** The fields of a dependant that hold a method of `value`, bound or not, each with the method's name. */
function fieldsKeeping({ value: dependant }: Bean, value: object): [string, string][] {
  if (typeof dependant !== 'object' || dependant === null) return []
  return Object.getOwnPropertyNames(dependant).flatMap((field): [string, string][] => {
    const kept = ownValue(dependant, field)
    if (!isMethod(kept)) return []
    const key = kept.name.replace(/^bound /, '')
    if (isWrapper(kept)) return isRouted(kept, value) ? [[field, key]] : []
    const method = unwrapped(dataOf(value, key))
    // A dependant more often binds a method of its own.
    const hasOwn = isMethod(dataOf(Object.getPrototypeOf(dependant) ?? {}, key))
    return method === kept || (key !== kept.name && isMethod(method) && !hasOwn)
      ? [[field, key]]
      : []
  })
}

/** A bound function does not tell its object, so it could be that of any dependency with such a method. */
function isBoundAmbiguously(
  { value, holds }: Bean,
  field: string,
  key: string,
  slot: Slot,
): boolean {
  const kept = ownValue(value as object, field) as AnyMethod
  if (kept.name === key || isWrapper(kept)) return false
  const others = [...holds].map((held) => held !== slot && store.find(held, undefined)?.value)
  return others.some((other) => isObject(other) && isMethod(dataOf(other, key)))
}

const READ = /(?<!\bthis|\.)\.([A-Za-z_$][\w$]*)\s*[,;)}\]\n]/g
const DESTRUCTURED = /\{([\w$\s,:]+)\}\s*[=,)]/g
const namesBySlot = new WeakMap<Slot, readonly string[]>()

/** The names that a singleton's source reads without calling them, with the transients built for it. */
function namesTakenBy(dependant: Slot): readonly string[] {
  return getOrCreate(namesBySlot, dependant, () => {
    const slots = new Set([dependant])
    for (const slot of slots)
      for (const next of slotsWantedBy(slot)) if (!next.binding.isKept) slots.add(next)
    const makers = [...slots].flatMap(({ binding: { source } }) =>
      typeof source === 'function' ? prototypeChain(source).slice(0, -2) : [],
    )
    const source = makers
      .flatMap((maker) => (typeof maker === 'function' ? sourceOf(maker) : []))
      .join('\n')
    const matches = [...source.matchAll(READ), ...source.matchAll(DESTRUCTURED)]
    return matches.flatMap(([, names = '']) => names.match(/[\w$]+/g) ?? [])
  })
}
