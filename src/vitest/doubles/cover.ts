import { types } from 'node:util'
import type { Layer } from '../../core/state/layer.js'
import type { Slot } from '../../core/state/slot.js'
import { redirectField, type Choice } from '../../support/fields.js'
import { interceptMethods, isBuiltIn, isMethod, propertiesOf } from '../../support/methods.js'
import { unwrapped, type AnyMethod } from '../../support/methods.js'
import { findKept, type Gap } from './holders.js'
import { gettersOf, isPublic, isWork, mayBePart, Parts, type Part, type Path } from './parts.js'

/** What a double does with the calls on a real bean. */
export interface Diversion {
  /** Whether the caller is one that the double is for. */
  applies(): boolean
  call(method: AnyMethod, self: unknown, args: unknown[], path: Path): unknown
  /** A stub patches the parts themselves. The fence leaves them their own calls, and only stands in the way to them. */
  readonly patchesParts: boolean
}

/** The object that each stand-in is for. */
const standIns = new WeakMap<object, object>()

export const isStandIn = (value: unknown): boolean => standIns.has(value as object)

/**
 * Puts a diversion in every way to a slot's real objects, until a layer ends. An object is patched where that is
 * possible. Otherwise the fields that hold it answer with a stand-in.
 */
export class Cover {
  readonly #slot: Slot
  readonly #layer: Layer
  readonly #diversion: Diversion
  readonly #paths = new WeakMap<object, Path>()
  readonly #patched = new WeakSet<object>()
  /** What a dependant could keep and call with no patch in its way. */
  readonly #bare = new Map<unknown, Path>()

  constructor(slot: Slot, layer: Layer, diversion: Diversion) {
    this.#slot = slot
    this.#layer = layer
    this.#diversion = diversion
  }

  /** The way from the bean to a part, or to its stand-in. */
  pathOf(value: unknown): Path | undefined {
    return this.#paths.get(value as object)
  }

  put(bean: object, canPatch: boolean): void {
    const parts = new Parts(bean, this.#slot, this.#layer)
    this.#cover({ object: bean, path: [] }, canPatch, parts)
    this.#coverParts(parts.below(bean, []), parts)
  }

  /** Covers the fields in which dependants keep what could not be patched. Returns the places that are out of reach. */
  putOnHolders(): Gap[] {
    return findKept(this.#slot, this.#layer, {
      bare: this.#bare,
      pathOf: (object) => this.pathOf(object),
      redirect: (holder, key, path) => this.#redirect(holder, key, this.#choice(path)),
    })
  }

  #coverParts(found: readonly Part[], parts: Parts): void {
    for (const part of found) {
      const { object } = part
      const isPlain = !types.isProxy(object) && Object.isExtensible(object)
      this.#cover(part, this.#diversion.patchesParts && isPlain, parts)
    }
  }

  #cover({ object, path, owner }: Part, canPatch: boolean, parts: Parts): void {
    const accepts = (method: AnyMethod, key: PropertyKey): boolean =>
      path.length > 0 ? isWork(method, key) : this.#diversion.patchesParts || !isBuiltIn(method)
    this.#paths.set(object, path)
    for (const [key, { value }] of propertiesOf(object)) {
      const isCode = isMethod(value) && !isBuiltIn(value) && accepts(value, key)
      if (isCode && !this.#bare.has(unwrapped(value)))
        this.#bare.set(unwrapped(value), [...path, key])
    }
    if (!canPatch) {
      this.#bare.set(object, path)
      if (owner && this.#patched.has(owner))
        this.#redirect(owner, path.at(-1) as string, this.#choice(path))
      return
    }
    this.#patched.add(object)
    const stop = interceptMethods(
      object,
      (method, self, args, key) => this.#diversion.call(method, self, args, [...path, key]),
      accepts,
    )
    this.#layer.onDoubleEnd(stop)
    for (const key of gettersOf(object))
      this.#redirect(object, key, (value) => this.#shown(value, [...path, key], parts))
  }

  /** What a getter's caller is to get. */
  #shown(value: unknown, path: Path, parts: Parts): unknown {
    if (!this.#diversion.applies()) return value
    if (isWork(value, path.at(-1) as string)) return this.#standIn(value as object, path)
    this.#coverParts(parts.found(value, path), parts)
    const isBare = this.#bare.has(standIns.get(value as object) ?? value)
    return isBare ? this.#standIn(value as object, path) : value
  }

  #choice(path: Path): Choice {
    return (value) => (this.#diversion.applies() ? this.#standIn(value as object, path) : value)
  }

  #redirect(holder: object, key: PropertyKey, choose: Choice): boolean {
    const stop = redirectField(holder, key, choose)
    if (stop) this.#layer.onDoubleEnd(stop)
    return stop !== undefined
  }

  /** Reads like the real object, but all calls on it and on what it leads to are diverted. */
  #standIn(real: object, path: Path): object {
    const member = (key: PropertyKey): unknown => {
      const value: unknown = Reflect.get(real, key)
      if (
        typeof real === 'function' &&
        (key in Function.prototype || !isPublic(key) || key === 'prototype')
      )
        return value
      const isPart = isPublic(key) && typeof value === 'object' && mayBePart(value, this.#slot)
      if (isPart || isWork(value, key)) return this.#standIn(value as object, [...path, key])
      return isMethod(value) && key !== 'constructor' ? value.bind(real) : value
    }
    const traps: ProxyHandler<object> = {
      apply: (_, self: object, args: unknown[]) =>
        this.#diversion.call(real as AnyMethod, standIns.get(self) ?? self, args, path),
      get: (_, key) => member(key),
    }
    const standIn =
      typeof real === 'function' && Object.isExtensible(real)
        ? new Proxy(real, traps)
        : looseProxy(real, traps)
    standIns.set(standIn, standIns.get(real) ?? real)
    this.#paths.set(standIn, path)
    return standIn
  }
}

/** A proxy whose answers may differ from the object's own, which the language forbids for a frozen target. */
function looseProxy(real: object, traps: ProxyHandler<object>): object {
  return new Proxy(typeof real === 'function' ? () => {} : {}, {
    ...traps,
    set: (_, key, value) => Reflect.set(real, key, value),
    has: (_, key) => key in real,
    ownKeys: () => Reflect.ownKeys(real),
    getPrototypeOf: () => Reflect.getPrototypeOf(real),
    getOwnPropertyDescriptor(_, key) {
      const property = Reflect.getOwnPropertyDescriptor(real, key)
      return property && { ...property, configurable: true }
    },
  })
}
