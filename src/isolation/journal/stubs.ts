import { types } from 'node:util'
import { noteCovered } from '../../support/patches.js'
import { orNothing } from '../../support/values.js'
import { isSame, type Table } from '../tables/baseline.js'
import { plainProperties } from '../tables/shapes.js'
import type { Owner } from './owners.js'

/** Where a call on `vi` puts a stub or a spy. */
export interface Place {
  readonly table: Table
  readonly key: PropertyKey
  /** The call on `vi` that takes it back. */
  readonly undoneBy: 'unstubAllGlobals' | 'unstubAllEnvs' | 'restoreAllMocks'
  /** The object that a spy is on. */
  readonly target?: object
}

/** A global, a variable or a method that an owner has replaced through `vi`. */
export interface Stub extends Place {
  readonly owner: Owner
  readonly value: unknown
  /** What was there when the stub was last put on. */
  before: unknown
}

/** A proxy, such as the storage of happy-dom, may have no descriptor to show for a spy. */
export function placeOfSpy(target: object, key: PropertyKey): Place {
  const table = plainProperties('a spied object', target)
  const get = (): PropertyDescriptor => ({ value: Reflect.get(target, key) as unknown })
  const isProxy = types.isProxy(target) && !Object.getOwnPropertyDescriptor(target, key)?.get
  return { table: isProxy ? { ...table, get } : table, key, target, undoneBy: 'restoreAllMocks' }
}

/** A spied proxy may have been revoked since, and then serves nobody. */
export const isInPlace = ({ table, key, value }: Stub): boolean =>
  orNothing(() => isSame(table, table.get(key), value)) ?? false

/** The stubs and spies of the running file and of the open contexts, in the order in which they were made. */
export class Stubs {
  #all: Stub[] = []

  where(test: (stub: Stub) => boolean): Stub[] {
    return this.#all.filter(test)
  }

  of(owner: Owner): Stub[] {
    return this.where((stub) => stub.owner === owner)
  }

  /** Notes the stub that `call` puts in a place. */
  add(owner: Owner, place: Place, call: () => unknown): unknown {
    const { table, key, target } = place
    const before = table.get(key)
    const result = call()
    this.#all.push({ ...place, owner, before, value: table.get(key) })
    if (target && !types.isProxy(target)) noteCovered(target, key, before as PropertyDescriptor)
    return result
  }

  forget(test: (stub: Stub) => boolean): void {
    this.#all = this.where((stub) => !test(stub))
  }
}

export function putOn(stubs: readonly Stub[]): void {
  for (const stub of stubs) {
    if (isInPlace(stub)) continue
    stub.before = stub.table.get(stub.key)
    stub.table.set(stub.key, stub.value)
  }
}

/** Leaves a place alone if another value has been put there since. */
export function takeOff(stubs: readonly Stub[]): void {
  for (const stub of stubs.toReversed()) if (isInPlace(stub)) stub.table.set(stub.key, stub.before)
}

/** Whether `takeOff` has had no effect, as on some proxies. */
export const isStuck = (stub: Stub): boolean =>
  isInPlace(stub) && !isSame(stub.table, stub.before, stub.value)
