import { types } from 'node:util'
import { originsOf } from '../core/beans/origins.js'
import { getOrCreate } from '../support/collections.js'
import { canInspect, readHidden, variablesIn } from '../support/inspector.js'
import { isMethod, isPatched } from '../support/methods.js'
import { isObject, orNothing, ownValue, sourceOf } from '../support/values.js'
import { ApplicationReader } from './application-reader.js'
import { lengthOf, readProperties, type Contents } from './contents.js'
import { footprintIn } from './footprint.js'
import { whyNoState } from './no-state.js'
import { BOUND_ARGUMENTS, isBound } from './wrappers.js'

// What beans really hold, as the comparison reads it. No code of the application's runs.

/** One field, `#private` field, variable of a closure or entry of a collection. */
export interface Place<Root> {
  readonly root: Root
  readonly holder: object
  /** An entry of a map or a set has none. */
  readonly key: PropertyKey | undefined
  readonly value: unknown
  /** Whether it is an ordinary property, which code outside the holder can replace. */
  readonly isField: boolean
  /** Whether the way to it leads through a resource, as that to a server's route does. */
  readonly isInResource?: boolean
}

/** A collection with more entries than this is taken for data. */
const MAX_ENTRIES = 1000
/** A function may get its object from a helper that has it from another. */
const CLOSURE_DEPTH = 4

/** By the limit of a search. A route takes about twenty of a server's objects. */
const readers = new Map<number, ApplicationReader>()
const readerFor = (limit: number): ApplicationReader =>
  getOrCreate(
    readers,
    limit,
    () =>
      new ApplicationReader({
        // A call on a patched object cannot go round a double.
        footprintIn: (resource) => footprintIn(resource, { size: 10 * limit, reach: 0 }, isPatched),
      }),
  )

/** The callback of a timer that can still fire. */
export const callbackOf = (value: unknown): unknown =>
  isObject(value) && whyNoState(value) === 'timer' && !ownValue(value, '_destroyed')
    ? ownValue(value, '_onTimeout')
    : undefined

/** A `vm` pool has no inspector, and so shows only properties. */
function read(objects: readonly object[], limit: number): (Contents | undefined)[] {
  if (canInspect()) return readerFor(limit).read(objects)
  return objects.map((object) =>
    whyNoState(object) ? undefined : orNothing(() => readProperties(object, Object.keys(object))),
  )
}

function isWorthReading(value: object): boolean {
  if (originsOf(value).some(({ slot }) => slot.binding.isKept)) return false
  if (types.isProxy(value)) return false
  if (typeof value === 'function') return isMethod(value)
  return !ArrayBuffer.isView(value) && lengthOf(value) <= MAX_ENTRIES
}

/**
 * The places in some objects and in what those hold, the nearest first. It reads `limit` objects for each root, and
 * stops at singletons and at whatever `isEnd` picks.
 */
export function placesIn<Root>(
  roots: Iterable<readonly [unknown, Root]>,
  limit: number,
  isEnd?: (object: object) => boolean,
): Place<Root>[] {
  const places: Place<Root>[] = []
  const seen = new Set<object>()
  const inResources = new Set<unknown>()
  const counts = new Map<Root, number>()
  let next: [object, Root][] = []
  const follow = (object: unknown, root: Root, isRoot = false): void => {
    const count = counts.get(root) ?? 0
    if (!isObject(object) || count >= limit || seen.has(object) || isEnd?.(object)) return
    if (!isRoot && !isWorthReading(object)) return
    seen.add(object)
    counts.set(root, count + 1)
    next.push([object, root])
  }
  for (const [object, root] of roots) follow(object, root, true)
  while (next.length > 0) {
    const level = next
    next = []
    read(
      level.map(([object]) => object),
      limit,
    ).forEach((contents, position) => {
      const [holder, root] = level[position] as [object, Root]
      // A bound method is one place, with its object, and `behindBound` tells whose it is.
      const first = isBound(holder) ? BOUND_ARGUMENTS : 0
      contents?.values.forEach((value, index) => {
        const key = contents.keys[index]
        if (key === 'prototype' || index < first) return
        const isField = index < contents.properties
        const isInResource = inResources.has(holder) || Boolean(contents.isResource && !isField)
        if (isInResource && !seen.has(value as object)) inResources.add(value)
        places.push({ root, holder, key, value, isField, isInResource })
        follow(callbackOf(value) ?? value, root)
      })
    })
  }
  return places
}

/** The values that these functions name, and those that the functions among them name. An object stands for its functions. */
export function namedBy(makers: readonly unknown[]): Set<unknown> {
  const named = new Set<unknown>()
  let level = makers.filter(isObject)
  for (let depth = 0; depth < CLOSURE_DEPTH && canInspect(); depth++) {
    const wanted = level.map((object) => ({
      object,
      names: variablesIn(typeof object === 'function' ? sourceOf(object) : ''),
      scopes: 'all' as const,
    }))
    const values = readHidden(wanted).flatMap((found, index) => [
      ...found.named.values(),
      ...Object.values(Object.getOwnPropertyDescriptors(level[index])).map((p): unknown => p.value),
    ])
    level = values.filter((value) => !named.has(value) && named.add(value)).filter(isMethod)
  }
  return named
}
