import type { Check } from '../../comparison/check.js'
import { getOrCreate } from '../../support/collections.js'
import { putBackObjects } from '../../support/handles.js'
import { isCover, methodsAmong, Patches } from '../../support/patches.js'
import type { Journal } from '../journal/journal.js'
import { entriesOf } from '../tables/shapes.js'

interface Api {
  getOwnMetadata(key: unknown, target: object, member?: PropertyKey): unknown
  defineMetadata(key: unknown, value: unknown, target: object, member?: PropertyKey): void
  deleteMetadata(key: unknown, target: object, member?: PropertyKey): void
}

interface Place {
  readonly key: unknown
  readonly target: object
  readonly member: PropertyKey | undefined
}

const api = Reflect as unknown as Api

/**
 * Follows the metadata that is put on a class after its module has loaded, as by `decorate(injectable(), Base)`.
 * Inversify refuses a second such call, so no later file may find the first. On a class of Node's it is put back,
 * and for any other it is a change.
 */
export class MetadataChanges {
  readonly #check: Check
  readonly #places = new Map<object, Place[]>()
  readonly #values = new Map<Place, PropertyDescriptor>()

  constructor(check: Check, { baseline }: Journal) {
    this.#check = check
    const table = entriesOf('metadata on a class of Node', this.#values, (place, next) => {
      if (next) api.defineMetadata(place.key, next.value, place.target, place.member)
      else api.deleteMetadata(place.key, place.target, place.member)
    })
    baseline.add([{ ...table, isAmbient: true }])
  }

  /** Call it after a package has loaded, since any may have brought a copy of reflect-metadata. */
  watch(): void {
    for (const name of methodsAmong(Reflect, ['defineMetadata', 'deleteMetadata'])) {
      if (isCover(Reflect.get(Reflect, name))) continue
      new Patches().around(Reflect, name, (proceed, key: unknown, ...rest: never[]) => {
        const result = proceed(key, ...rest)
        const [target, member] = rest.slice(name === 'defineMetadata' ? 1 : 0)
        this.#changed({ key, target: target as unknown as object, member })
        return result
      })
    }
  }

  #changed(given: Place): void {
    const { key, target, member } = given
    // The lists of decorated classes on these two have a table of their own.
    if (target === Reflect || target === Object) return
    if (!putBackObjects.has(target)) return this.#check.noteWrite(target)
    const places = getOrCreate(this.#places, target, () => [])
    const place = places.find((each) => each.key === key && each.member === member) ?? given
    if (place === given) places.push(place)
    const value = api.getOwnMetadata(key, target, member)
    if (value === undefined) this.#values.delete(place)
    else this.#values.set(place, { value })
  }
}
