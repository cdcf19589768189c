import { processGlobal } from '../../support/globals.js'
import type { AnyMethod } from '../../support/methods.js'

const patchedClasses = processGlobal('patched-classes', () => new WeakSet<object>())

/** Whether a class is yet to be patched. It answers true once. */
export function isUnpatched(prototype: object): boolean {
  return !patchedClasses.has(prototype) && Boolean(patchedClasses.add(prototype))
}

/**
 * Wraps a method for all objects of a class, for good. A parent does not know its child containers,
 * so nothing less would see the calls on those.
 */
export function patchClass<Self>(
  prototype: object,
  names: readonly string[],
  wrap: (self: Self, original: AnyMethod, args: unknown[], name: string) => unknown,
): void {
  for (const name of names) {
    const descriptor = Object.getOwnPropertyDescriptor(prototype, name)
    const original = descriptor?.value as AnyMethod | undefined
    if (!original) continue
    const value = function (this: Self, ...args: unknown[]): unknown {
      return wrap(this, original, args, name)
    }
    Object.defineProperty(prototype, name, { ...descriptor, value })
  }
}
