import { types } from 'node:util'
import { isObject, ownValue } from '../../support/values.js'
import { authorshipOf } from './authors.js'
import type { Contents, Snapshot } from './snapshot.js'

/** Two objects that stand at the same place in two snapshots. */
interface Pair {
  readonly before: object
  readonly after: object
  readonly from: Place | undefined
}

/** A member of a pair. Its name is worked out only if it has changed. */
interface Place {
  readonly pair: Pair
  readonly part: 'fields' | 'entries' | 'hidden'
  readonly key: unknown
}

const PARTS = ['fields', 'hidden', 'entries'] as const
const MAX_STEPS = 12
/** A key with more digits, or with other signs, is more likely data than a name in the code. */
const NAME = /^(?=.{1,40}$)[a-zA-Z_$]+(\d[a-zA-Z_$]*)?$/

/** Plain objects that have gained or lost a key, and so serve as maps. */
const dictionaries = new WeakSet<object>()

/** Finds what has changed between two snapshots. Equal data counts as the same, whichever objects hold it. */
export class Comparison {
  readonly #before: Snapshot
  readonly #after: Snapshot
  /** Each object is followed once, so that the time follows the size of the data. */
  readonly #partners = new Map<object, object>()
  readonly #met = new Set<object>()

  constructor(before: Snapshot, after: Snapshot) {
    this.#before = before
    this.#after = after
  }

  /** The path to the nearest change in a bean, if there is one. It holds no value, and no key of a map. */
  changeIn(bean: object): string | undefined {
    let nearest: { readonly place: Place | undefined } | undefined
    const pairs: Pair[] = [{ before: bean, after: bean, from: undefined }]
    for (const pair of pairs) {
      const [old, now] = [this.#before.contentsOf(pair.before), this.#after.contentsOf(pair.after)]
      if (!old || !now) continue
      if (dictionaries.has(pair.before)) dictionaries.add(pair.after)
      if (!Object.is(old.whole, now.whole)) nearest ??= { place: pair.from }
      for (const part of PARTS) {
        const [was, is] = [old[part], now[part]] as [Contents['entries'], Contents['entries']]
        if (was.size + is.size === 0) continue
        const odd = oddKey(was, is)
        if (odd && part === 'fields') dictionaries.add(pair.after)
        if (odd) {
          const place = { pair, part, ...odd }
          nearest ??= { place: isInSource(place) ? place : pair.from }
        }
        for (const [key, before] of was) {
          const after = is.get(key)
          if ((Object.is(before, after) && !isObject(before)) || !is.has(key)) continue
          const from = { pair, part, key }
          const verdict = this.#judge(before, after)
          if (verdict === 'follow') pairs.push({ before, after, from } as Pair)
          else if (verdict === 'changed') nearest ??= { place: from }
        }
      }
    }
    return nearest && pathTo(nearest.place)
  }

  #judge(before: unknown, after: unknown): 'same' | 'changed' | 'follow' {
    if (!isObject(before) || !isObject(after)) return 'changed'
    const [old, now] = [this.#before.contentsOf(before), this.#after.contentsOf(after)]
    // Another bean answers for its own insides.
    if (!old || !now || this.#before.has(before) || this.#after.has(after))
      return before === after || (isTimer(before) && isTimer(after)) ? 'same' : 'changed'
    if (old.prototype !== now.prototype) return 'changed'
    if (this.#partners.has(before) && this.#met.has(after))
      return before === after || this.#partners.get(before) === after ? 'same' : 'changed'
    this.#partners.set(before, after)
    this.#met.add(after)
    return 'follow'
  }
}

/** A key that only one of two maps has. */
function oddKey(
  one: Contents['entries'],
  other: Contents['entries'],
): { key: unknown } | undefined {
  const [larger, smaller] = one.size > other.size ? [one, other] : [other, one]
  for (const key of larger.keys()) if (!smaller.has(key)) return { key }
  return undefined
}

/** A bean that is paused and resumed, or that polls, has another timer each time. */
function isTimer(object: object): boolean {
  const prototype = !types.isProxy(object) && Reflect.getPrototypeOf(object)
  const type = prototype && !types.isProxy(prototype) && ownValue(prototype, 'constructor')
  return typeof type === 'function' && !types.isProxy(type) && ownValue(type, 'name') === 'Timeout'
}

function isInSource({ pair, part, key }: Place): boolean {
  if (part !== 'fields') return part === 'hidden'
  return typeof key === 'string' && authorshipOf(Reflect.getPrototypeOf(pair.after)).names.has(key)
}

function stepOf(place: Place): string {
  const { pair, part, key } = place
  const name = typeof key === 'string' && part !== 'entries' ? key : ''
  if (part === 'hidden') return name.startsWith('#') ? `.${name.split(' ')[0]}` : `<${name}>`
  if (Array.isArray(pair.after) && /^(\d+|length)$/.test(name))
    return name === 'length' ? '' : `[${name}]`
  const prototype = Reflect.getPrototypeOf(pair.after)
  const isFixed = prototype !== null && !dictionaries.has(pair.after)
  return isInSource(place) || (isFixed && NAME.test(name)) ? `.${name}` : '[…]'
}

function pathTo(last: Place | undefined): string {
  const steps: string[] = []
  for (let place = last; place; place = place.pair.from) steps.push(stepOf(place))
  if (steps.length > MAX_STEPS) steps.splice(MAX_STEPS / 2, steps.length - MAX_STEPS, '.…')
  return steps.reverse().join('').replace(/^\./, '')
}
