import { ContextError } from './errors.js'
import type { AnyMethod } from './methods.js'
import { restoreProperty } from './values.js'

export type Method = (...args: never[]) => unknown
export type Wrapper = (proceed: (...args: unknown[]) => unknown, ...args: never[]) => unknown

/** Those of the names that are methods of `target`. Use it where versions of a library differ. */
export function methodsAmong(target: object, names: readonly string[]): string[] {
  return names.filter((name) => typeof Reflect.get(target, name) === 'function')
}

function methodOf(target: object, key: string): AnyMethod {
  const method: unknown = Reflect.get(target, key)
  if (typeof method === 'function') return method as AnyMethod
  throw new ContextError(
    `context-harness has to wrap ${target.constructor?.name}.${key}, which is missing. Install versions of Inversify, Vitest and Node that it supports.`,
  )
}

/** Gives a wrapper the name, the length and the own properties of the function that it stands for. */
export function like<T extends Method>(original: Method, wrapper: T): T {
  for (const key of Reflect.ownKeys(original)) {
    const descriptor = Reflect.getOwnPropertyDescriptor(original, key) as PropertyDescriptor
    if (key !== 'prototype') Reflect.defineProperty(wrapper, key, descriptor)
  }
  return wrapper
}

/** For each spy and each patch, the property that it lies on top of. */
const covered = new WeakMap<object, { target: object; key: PropertyKey; before: Property }>()

type Property =
  (Omit<PropertyDescriptor, 'get' | 'set'> & { get?: unknown; set?: unknown }) | undefined

const functionOf = (property: Property): unknown =>
  property?.value ?? property?.get ?? property?.set

/** Notes that a property has been replaced for a while, so that `uncovered` can see past that. */
export function noteCovered(target: object, key: PropertyKey, before: Property): void {
  const cover = functionOf(Reflect.getOwnPropertyDescriptor(target, key))
  if (typeof cover === 'function' && cover !== functionOf(before))
    covered.set(cover, { target, key, before })
}

export const isCover = (value: unknown): boolean => covered.has(value as object)

/** An own property, as it would be with no spy and no patch of the harness's on it. */
export function uncovered(target: object, key: PropertyKey): Property {
  for (let property: Property = Reflect.getOwnPropertyDescriptor(target, key); ;) {
    const value = functionOf(property)
    const cover = typeof value === 'function' ? covered.get(value) : undefined
    if (cover?.target !== target || cover.key !== key) return property
    property = cover.before
  }
}

/** Changes to objects that are not ours, kept so that all can be taken back. */
export class Patches {
  readonly #undo: (() => void)[] = []

  /** Wraps a method on this one object. The class stays as it is. Throws if there is no such method. */
  around(target: object, key: string, wrap: Wrapper): void {
    const original = methodOf(target, key)
    const proceed = (...args: unknown[]): unknown => Reflect.apply(original, target, args)
    this.replace(
      target,
      key,
      like(original, (...args: never[]) => wrap(proceed, ...args)),
    )
  }

  /** Wraps a method for each object of a class. Throws if there is no such method. */
  aroundEach<Self = object>(
    prototype: object,
    key: string,
    wrap: (self: Self, original: AnyMethod, args: unknown[], key: string) => unknown,
  ): void {
    const original = methodOf(prototype, key)
    const wrapper = function (this: Self, ...args: unknown[]): unknown {
      return wrap(this, original, args, key)
    }
    this.replace(prototype, key, like(original, wrapper))
  }

  replace(target: object, key: string, value: Method): void {
    const before = Object.getOwnPropertyDescriptor(target, key)
    Object.defineProperty(target, key, { value, configurable: true, writable: true })
    noteCovered(target, key, before)
    this.#undo.push(() => restoreProperty(target, key, before))
  }

  /** Turns a field into an accessor, and back into a field with the value that it then has. */
  intercept<T>(target: object, key: string, get: () => T, set: (value: T) => void): void {
    intercept(target, key, get, set)
    this.#undo.push(() => assignFields(target, { [key]: get() }))
  }

  /** Has `undo` called when the patches are taken back. */
  onRevert(undo: () => void): void {
    this.#undo.push(undo)
  }

  revert(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo()
  }
}

/** Turns a field into an accessor. */
export function intercept<T>(
  target: object,
  key: PropertyKey,
  get: () => T,
  set: (value: T) => void,
): void {
  Object.defineProperty(target, key, { get, set, configurable: true, enumerable: true })
}

/** Turns accessors back into plain fields. */
export function assignFields(target: object, fields: object): void {
  Object.defineProperties(target, Object.getOwnPropertyDescriptors(fields))
}

/** Has the next read of a property find this value, if the object allows that. */
export function answerOnce(target: object, key: string, value: unknown): void {
  const before = Object.getOwnPropertyDescriptor(target, key)
  const get = (): unknown => {
    restoreProperty(target, key, before)
    return value
  }
  Reflect.defineProperty(target, key, { get, configurable: true })
}
