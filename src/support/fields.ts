import { noteCovered, uncovered } from './patches.js'
import { ownerOf, restoreProperty } from './values.js'

/** Picks what a reader of a field gets in place of its value. */
export type Choice = (value: unknown) => unknown

interface Redirected {
  readonly choices: Set<Choice>
  undo(): void
}

/** By the getter that stands in the field's place. */
const redirected = new WeakMap<object, Redirected>()

/**
 * Has each read of a field or a getter pass through `choose`, until the field is assigned. Returns the way to
 * stop that, or undefined if the object cannot be changed.
 */
export function redirectField(
  holder: object,
  key: PropertyKey,
  choose: Choice,
): (() => void) | undefined {
  const field = redirected.get(getterOf(holder, key) as object) ?? install(holder, key)
  field?.choices.add(choose)
  return field && (() => void (field.choices.delete(choose) && !field.choices.size && field.undo()))
}

/** A property's value, even while it is redirected. */
export const valueBehind = (
  holder: object,
  key: PropertyKey,
  property: PropertyDescriptor,
): unknown => property.value ?? uncovered(holder, key)?.value

const getterOf = (holder: object, key: PropertyKey): unknown =>
  Reflect.get(Reflect.getOwnPropertyDescriptor(holder, key) ?? {}, 'get')

function install(holder: object, key: PropertyKey): Redirected | undefined {
  const own = Reflect.getOwnPropertyDescriptor(holder, key)
  const before = Reflect.getOwnPropertyDescriptor(ownerOf(holder, key), key) ?? {}
  const choices = new Set<Choice>()
  function get(this: unknown): unknown {
    const value: unknown = before.get ? before.get.call(this) : before.value
    return [...choices].reduce((chosen, choose) => choose(chosen), value)
  }
  function set(this: object, value: unknown): void {
    if (before.set) return before.set.call(this, value)
    undo()
    Reflect.set(this, key, value)
  }
  function undo(): void {
    if (getterOf(holder, key) === get) restoreProperty(holder, key, own)
  }
  const accessor = { get, set, configurable: true, enumerable: own?.enumerable ?? false }
  if (!Reflect.defineProperty(holder, key, accessor)) return undefined
  noteCovered(holder, key, own)
  const field = { choices, undo }
  redirected.set(get, field)
  return field
}
