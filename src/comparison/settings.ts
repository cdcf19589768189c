// A resource changes its own fields all the time. But one that the project's code sets is the project's state, as
// with `app.locals.user = …`, `fastify.decorate('todos', [])` or `logger.level = …`.
import { types } from 'node:util'
import { uncovered } from '../support/patches.js'
import { isObject, orNothing, ownValue, prototypeChain, sourceOf } from '../support/values.js'
import { isProjects } from './authors.js'
import { isAccessor, isPublic, readProperties } from './contents.js'
import { namesThatAreSet } from './project-code.js'

/** So many fields are read of one resource, the nearest first. */
const MAX_FIELDS = 500
/** A client says here whether it is connected, and most projects assign the same name on their own data. */
const OF_LIFE_CYCLE = /stat(us|e)$/i
/** Such an accessor loads a module, fills itself in or prints a warning. */
const HAS_EFFECTS = /require|import|define|deprecat|warn|\(this,/i

/** The getter of a property, if that is a package's setting with a setter, which is safe to read. */
export function getterOfSetting(home: object, key: PropertyKey): (() => unknown) | undefined {
  const { get, set } = uncovered(home, key) ?? {}
  if (typeof get !== 'function' || typeof set !== 'function' || isProjects(get)) return undefined
  return HAS_EFFECTS.test(sourceOf(get) + sourceOf(set)) ? undefined : (get as () => unknown)
}

/** Whether it is an object of no class. Express puts an empty one between its settings and `Object`. */
const isPlain = (value: unknown): value is object =>
  isObject(value) &&
  !types.isProxy(value) &&
  prototypeChain(value)
    .slice(0, -1)
    .every((each) => !types.isProxy(each) && ownValue(each, 'constructor') === undefined)

/** The public fields of one resource, and of the plain objects in those. */
export class Settings {
  readonly #resource: object
  readonly #getters = new Map<string, () => unknown>()
  readonly #atFirst: Map<string, unknown>

  constructor(resource: object) {
    this.#resource = resource
    for (const home of prototypeChain(resource).slice(0, -1).reverse()) {
      for (const key of Object.getOwnPropertyNames(home).filter(isPublic)) {
        const getter = getterOfSetting(home, key)
        if (getter) this.#getters.set(key, getter)
      }
    }
    this.#atFirst = this.#readAll()
  }

  /** Those that the project's code may set, by their paths. */
  read(): [path: string, value: unknown][] {
    const [fields, { assigned, filled }] = [this.#readAll(), namesThatAreSet()]
    const isSet = (path: string): boolean => {
      const [key = '', parent = ''] = path.split('.').reverse()
      return (assigned.has(key) && !OF_LIFE_CYCLE.test(path)) || filled.has(parent)
    }
    const paths = new Set([...this.#atFirst.keys(), ...fields.keys()])
    return [...paths].filter(isSet).map((path) => [path, fields.get(path)])
  }

  /** A field is listed from the time that a file which names it has loaded. That alone is no change. */
  isAsAtFirst(path: PropertyKey, value: unknown): boolean {
    return this.#atFirst.has(path as string) && Object.is(this.#atFirst.get(path as string), value)
  }

  #readAll(): Map<string, unknown> {
    const fields = new Map<string, unknown>()
    const holders = new Map([[this.#resource, '']])
    for (const [holder, prefix] of holders) {
      if (fields.size > MAX_FIELDS) break
      const { keys, values } = readProperties(holder, Object.keys(holder), isPublic)
      for (const [index, value] of values.entries()) {
        const path = prefix + String(keys[index])
        if (!isAccessor(value)) fields.set(path, value)
        if (isPlain(value) && !holders.has(value)) holders.set(value, `${path}.`)
      }
    }
    for (const [key, get] of this.#getters)
      fields.set(
        key,
        orNothing(() => get.call(this.#resource)),
      )
    return fields
  }
}
