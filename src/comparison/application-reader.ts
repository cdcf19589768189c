import { types } from 'node:util'
import { occupantOf } from '../core/state/containers.js'
import { isWeak, readHidden, variablesIn, type Wanted } from '../support/inspector.js'
import { isObject, orNothing, ownValue, sourceOf } from '../support/values.js'
import { WeakBag } from '../support/weak-bag.js'
import { authorshipOf, hasPackageFunctions, isFilledGetter, isProjects } from './authors.js'
import { createClosureSearch } from './closures.js'
import {
  addEntries,
  isAccessor,
  MAX_VALUES,
  OF_EVERY_FUNCTION,
  readBytes,
  readOutline,
  readProperties,
  type Contents,
  type Reader,
} from './contents.js'
import { isIterator, isResource, whyNoState } from './no-state.js'
import {
  addPartsOfResource,
  isFixed,
  isPrototypeState,
  planForResource,
  type Plan,
} from './plan.js'
import { expectCode, isDeclaredAtTop, mayAssign, projectCodeWith } from './project-code.js'
import { Settings } from './settings.js'
import { Variables } from './variables.js'
import { isBound, isProxyOrPromise, isResolver, readBehind } from './wrappers.js'

interface Bounds {
  /** Picks the objects that another reader answers for. */
  isElsewhere?(object: object): boolean
  /** The bean or the module that holds an object. Without it, the reader is not used to compare. */
  homeOf?(object: object): object | undefined
  /** Hears once of each object of a package's or of Node's that the project's objects hold. */
  onForeign?(object: object): void
  /** Starts the search for the project's functions and objects inside a resource. By default there is none. */
  footprintIn?(resource: object): () => object[]
}

/** So many of the objects behind a package's object are searched for a resource. */
const MAX_SEARCHED = 5000
const NO_VARIABLES: ReadonlySet<string> = new Set()

/** Reads the objects of beans and of the project's modules. */
export class ApplicationReader implements Reader {
  /** The mock functions that it has come across. What they have been told to answer is not read. */
  readonly mockFunctions = new WeakBag<object>()
  /** Null for an object that counts by its identity alone. */
  readonly #plans = new WeakMap<object, Plan | null>()
  /** For each part of a package's object, such as the map inside a cache, that outermost object. */
  readonly #owners = new WeakMap<object, object>()
  readonly #resources = new WeakSet<object>()
  /** The functions that stand at the top of a module. */
  readonly #atTop = new WeakSet<object>()
  readonly #resolvers = new WeakBag<object>()
  readonly #bounds: Bounds

  constructor(bounds: Bounds) {
    this.#bounds = bounds
  }

  read(objects: readonly object[]): (Contents | undefined)[] {
    // Some objects throw when they are read, as a detached `DataView` does. Those count by their identity.
    const plans = objects.map((object) => orNothing(() => this.#planOf(object)))
    this.#askInspector(objects, plans)
    return objects.map((object, index) => {
      const plan = plans[index]
      return plan ? orNothing(() => this.#readOne(object, plan)) : undefined
    })
  }

  /** A pool has no socket until its first query, so the search for one is made again after a change. */
  newResourcesAround(objects: readonly object[]): object[] {
    // What one search has found to be no resource, the next one skips.
    const searched = new Set<object>()
    const owners = new Set(objects.flatMap((each) => this.#owners.get(each) ?? []))
    const found = [...owners].filter(
      (owner) => !this.#resources.has(owner) && this.#reachesResource(owner, searched),
    )
    for (const owner of found) this.#leaveOut(owner)
    return found
  }

  isOwnBusiness(object: object, key: PropertyKey, before: unknown, after: unknown): boolean {
    if (types.isPromise(object)) return this.#maySettle(object, after)
    const settings = this.#plans.get(object)?.settings
    if (settings) return before === undefined && settings.isAsAtFirst(key, after)
    // As in zod's schemas.
    const isEmptyCache = String(key).startsWith('_cache') && (before ?? undefined) === undefined
    return this.#owners.has(object) && (isEmptyCache || isFilledGetter(object, key, before, after))
  }

  /** A promise may settle late, unless it brings state that nobody has read, or a test could have settled it. */
  #maySettle(promise: object, result: unknown): boolean {
    const home = this.#bounds.homeOf?.(promise)
    if (this.#resolvers.items().some((each) => this.#bounds.homeOf?.(each) === home)) return false
    return !isObject(result) || Boolean(this.#bounds.homeOf?.(result)) || !this.#planOf(result)
  }

  #planOf(object: object): Plan | null {
    let plan = this.#plans.get(object)
    if (plan !== undefined) return plan
    plan = this.#bounds.isElsewhere?.(object) ? null : this.#choosePlan(object)
    this.#plans.set(object, plan)
    if (this.#owners.has(object)) return plan
    if (plan ? plan.isPackages || plan.footprint : typeof object === 'object')
      this.#bounds.onForeign?.(object)
    if (!plan?.isPackages) return plan
    this.#openClosures(object)
    if (this.#reachesResource(object)) this.#leaveOut(object)
    return this.#plans.get(object) ?? null
  }

  #choosePlan(object: object): Plan | null {
    if (Variables.is(object)) {
      expectCode(object.code)
      for (const value of object.read()) {
        const isAtTop = typeof value === 'function' && isDeclaredAtTop(sourceOf(value), object.code)
        if (isAtTop) this.#atTop.add(value)
      }
      // The getters of its exports only lead to its variables.
      for (const getter of readProperties(object.exports, Object.keys(object.exports)).values)
        if (isAccessor(getter)) this.#plans.set(getter as object, null)
      return { isPackages: false }
    }
    // A package's object may have dozens of bound methods, which only lead back to it.
    const isHeldByProject = !this.#owners.has(object)
    if (isProxyOrPromise(object) || (isHeldByProject && isBound(object)))
      return { isPackages: false, hidden: NO_VARIABLES }
    if (isHeldByProject && isIterator(object)) return { isPackages: false, isUnreadable: true }
    if (isHeldByProject && isResolver(object)) this.#resolvers.add(object)
    const noState = whyNoState(object)
    if (noState === 'opaque' || noState === 'timer') return null
    if (typeof object === 'function') return this.#planForFunction(object)
    const type = ownValue(object, 'constructor')
    if (typeof type === 'function' && ownValue(type, 'prototype') === object)
      return this.#planForPrototype(object, sourceOf(type))

    const { author, hasPrivateFields } = authorshipOf(Reflect.getPrototypeOf(object))
    const hidden = hasPrivateFields || isWeak(object) ? NO_VARIABLES : undefined
    if (noState) return this.#planForResource(object)
    if (author !== 'none') return { isPackages: author !== 'project', hidden }
    return { isPackages: !Array.isArray(object) && hasPackageFunctions(object), hidden }
  }

  #planForFunction(value: object): Plan | null {
    if (Object.hasOwn(value, 'mock')) {
      this.mockFunctions.add(value)
      return null
    }
    const source = sourceOf(value)
    const code = projectCodeWith(source)
    const accepts = (key: PropertyKey): boolean =>
      !OF_EVERY_FUNCTION.has(key) && (key !== 'prototype' || code !== undefined)
    // An Express application is a function with state. A package's class is checked with its package.
    if (!code)
      return /^class\b|\[native code\] \}$/.test(source)
        ? null
        : { isPackages: true, accepts, source, code: source }
    const isBare = this.#atTop.has(value) && !source.includes('static #')
    return {
      isPackages: false,
      accepts,
      source,
      code,
      hidden: isBare ? undefined : variablesIn(source),
    }
  }

  /** The methods in a class's body have the closure of that class, so they need no reading of their own. */
  #planForPrototype(prototype: object, classSource: string): Plan | null {
    if (!projectCodeWith(classSource)) return null
    for (const method of readProperties(prototype, Reflect.ownKeys(prototype)).values) {
      const source = typeof method === 'function' && sourceOf(method)
      if (source && source !== classSource && classSource.includes(source))
        this.#plans.set(method as object, null)
    }
    return { isPackages: false }
  }

  /** A store such as Redux's keeps its state in a closure. The closures of a package's classes are too many. */
  #openClosures(object: object): void {
    const isPlain = authorshipOf(Reflect.getPrototypeOf(object)).author === 'none'
    const members = isPlain ? Object.keys(object).map((key) => ownValue(object, key)) : []
    for (const member of [object, ...members]) this.#openClosure(member, object)
  }

  #openClosure(member: unknown, owner: object): void {
    if (typeof member !== 'function' || isProjects(member)) return
    this.#owners.set(member, owner)
    const plan = this.#planOf(member)
    if (plan?.isPackages && !plan.found) plan.hidden = variablesIn(plan.source ?? '')
  }

  /**
   * Also notes that the objects on the way are parts of `owner`. It stops at the project's objects. `searched` is
   * given after a change.
   */
  #reachesResource(owner: object, searched?: Set<object>): boolean {
    const seen = new Set([owner])
    // The package `postgres` keeps its sockets in closures, which are too slow to search without cause.
    const inClosures = searched ? createClosureSearch() : () => []
    this.#owners.set(owner, owner)
    for (let level = [owner]; level.length > 0 && seen.size < MAX_SEARCHED;) {
      if (level.some(isResource)) return true
      const values = this.read(level).flatMap((contents) => contents?.values.filter(isObject) ?? [])
      values.push(...inClosures(level))
      level = []
      for (const value of values) {
        if (seen.has(value) || searched?.has(value) || isProjects(value)) continue
        seen.add(value)
        if (this.#resources.has(value)) return true
        const other = this.#owners.get(value) ?? owner
        const isOthers = other !== owner && !this.#resources.has(other)
        if (!isOthers) this.#owners.set(value, owner)
        // At first, a part of another object has just been searched with that.
        if (!isOthers || searched) level.push(value)
      }
    }
    if (searched && seen.size < MAX_SEARCHED) for (const object of seen) searched.add(object)
    return false
  }

  #leaveOut(object: object): void {
    this.#resources.add(object)
    this.#plans.set(object, this.#planForResource(object))
  }

  #planForResource(object: object): Plan | null {
    if (occupantOf(object)) return planForResource(object)
    const settings = this.#bounds.homeOf && new Settings(object)
    return planForResource(object, { footprint: this.#bounds.footprintIn?.(object), settings })
  }

  #askInspector(objects: readonly object[], plans: readonly (Plan | null | undefined)[]): void {
    const wanted: (Wanted & { plan: Plan })[] = []
    for (const [index, plan] of plans.entries()) {
      const object = objects[index] as object
      if (plan?.hidden)
        wanted.push({
          object,
          plan,
          names: plan.hidden,
          scopes: plan.isPackages ? 'package' : 'project',
        })
    }
    for (const [index, found] of readHidden(wanted).entries()) {
      const { plan, object } = wanted[index] as (typeof wanted)[number]
      const { code, isPackages } = plan
      const isFirst = !plan.found
      plan.found = found
      if (code === undefined && isFixed(object, found)) plan.hidden = undefined
      if (!isFirst || code === undefined) continue
      // The function that a package hands out may reach its state only through its own helpers.
      for (const [name, value] of isPackages ? found.named : []) {
        if (typeof value !== 'function' || isProjects(value)) continue
        if (found.ofLibrary.includes(name)) found.named.delete(name)
        else this.#openClosure(value, this.#owners.get(object) ?? object)
      }
      const names = [...found.named.keys()]
      const mayChange = names.some((name) => name.startsWith('#') || mayAssign(code, name))
      plan.hidden = mayChange ? new Set(names) : undefined
    }
  }

  #readOne(object: object, plan: Plan): Contents {
    const { accepts, source, found } = plan
    if (found?.slots.size) return readBehind(found)
    if (plan.isUnreadable) return { ...readOutline(object), size: Infinity }
    if (Variables.is(object)) {
      const contents = readOutline(object)
      contents.keys.push(...object.names)
      contents.values.push(...object.read())
      return contents
    }
    if (types.isAnyArrayBuffer(object) || ArrayBuffer.isView(object)) return readBytes(object)
    if (Array.isArray(object) && object.length > MAX_VALUES)
      return { ...readOutline(object), size: object.length }
    const contents = readProperties(object, Reflect.ownKeys(object), accepts)
    if (plan.footprint ?? plan.settings) return addPartsOfResource(contents, plan)
    const ofZod = contents.values[contents.keys.indexOf('_zod')]
    if (isObject(ofZod)) {
      // All else in there is derived from the schema's definition, and zod changes it as the schema is used.
      this.#plans.set(ofZod, null)
      contents.values.push(ownValue(ofZod, 'def'))
    }
    // The closure of a package's function may be opened later.
    if (plan.hidden ?? (source && plan.isPackages)) contents.ownKeys = undefined
    for (const [name, value] of found?.named ?? []) {
      contents.keys.push(name)
      contents.values.push(value)
    }
    for (const entry of found?.entries ?? [])
      // Nobody could ask a `WeakMap` for a key that no bean or module holds.
      if (this.#bounds.homeOf?.(entry[0] as object)) contents.values.push(...entry)
    contents.whole = source
    // A local class may have state in its closure, though it is no part of the object.
    const hasLocalClass = this.#bounds.homeOf && authorshipOf(contents.prototype).isLocal
    if (hasLocalClass || isPrototypeState(contents.prototype, plan))
      contents.values.push(contents.prototype)
    if (!source && !Array.isArray(object)) addEntries(object, contents)
    return contents
  }
}
