import { types } from 'node:util'
import { getOrCreate } from '../support/collections.js'
import { unwrapped } from '../support/methods.js'
import { ownValue, sourceOf } from '../support/values.js'
import { isAccessor } from './contents.js'
import { isDeclaredAtTop, projectCodeWith } from './project-code.js'

/** What the classes of an object say about it. */
export interface Authorship {
  /** `none` for a plain object or a collection, and `both` for a project's class that extends a package's. */
  readonly author: 'project' | 'package' | 'both' | 'none'
  /** Every name in the source of the project's classes. */
  readonly names: ReadonlySet<string>
  /** Whether a function of the project's has made the class, so that its methods may have a closure. */
  readonly isLocal?: boolean
  readonly hasPrivateFields: boolean
  /** False if only constructors assign those fields, so that the slow inspector is asked once. */
  readonly changesPrivateFields: boolean
}

/** With this many functions of a package's, a plain object is taken for that package's, as Fastify is. */
const MIN_PACKAGE_FUNCTIONS = 3

const PLAIN: Authorship = {
  author: 'none',
  names: new Set(),
  hasPrivateFields: false,
  changesPrivateFields: false,
}
const OF_PACKAGE: Authorship = { ...PLAIN, author: 'package' }
const NEUTRAL = /^function (Object|Array|(Weak)?(Map|Set))\(\) \{ \[native code\] \}$/

/** A constructor with no block and no function in it. */
const PLAIN_CONSTRUCTOR = /\bconstructor\([^()>]*\)\s*\{((?!=>)[^{}])*\}/
/** A `#private` field that is not plainly read, as it is before a call, a member or the end of a statement. */
const MAY_ASSIGN = /(\+\+|--)\s*[\w$.]+\.#|\.#[\w$]+(?![\w$]|\s*([(.[;)]|\?\.))/

const authorships = new WeakMap<object, Authorship>()

export function authorshipOf(prototype: object | null): Authorship {
  return prototype ? getOrCreate(authorships, prototype, () => study(prototype)) : PLAIN
}

function study(prototype: object): Authorship {
  if (types.isProxy(prototype)) return OF_PACKAGE
  const base = authorshipOf(Reflect.getPrototypeOf(prototype))
  const type = ownValue(prototype, 'constructor')
  if (typeof type !== 'function') return hasPackageFunctions(prototype) ? OF_PACKAGE : base
  const source = sourceOf(type)
  if (NEUTRAL.test(source)) return PLAIN
  const fields = {
    hasPrivateFields: base.hasPrivateFields || source.includes('.#'),
    changesPrivateFields:
      base.changesPrivateFields || MAY_ASSIGN.test(source.replace(PLAIN_CONSTRUCTOR, '')),
  }
  const code = projectCodeWith(source)
  if (!code) return { ...OF_PACKAGE, ...fields }
  return {
    author: base.author === 'package' || base.author === 'both' ? 'both' : 'project',
    names: new Set([...base.names, ...(source.match(/[\p{ID_Continue}$]+/gu) ?? [])]),
    isLocal: !isDeclaredAtTop(source, code),
    ...fields,
  }
}

/** Whether a plain object's functions show that a package has made it. Mocks and bound functions say nothing. */
export function hasPackageFunctions(object: object): boolean {
  let [ours, theirs] = [0, 0]
  for (const key of Reflect.ownKeys(object)) {
    const member = unwrapped(ownValue(object, key))
    if (typeof member !== 'function' || types.isProxy(member)) continue
    const source = sourceOf(member)
    if (Object.hasOwn(member, 'mock') || source.endsWith('{ [native code] }')) continue
    if (projectCodeWith(source)) ours++
    else theirs++
  }
  return theirs >= MIN_PACKAGE_FUNCTIONS && theirs > ours
}

/** Whether a package's lazy getter, on an object or on its class, has put its value in this property. */
export function isFilledGetter(
  object: object,
  key: PropertyKey,
  before: unknown,
  after: unknown,
): boolean {
  const wasGetter = before === undefined ? inheritsLazyGetter(object, key) : isAccessor(before)
  if (!wasGetter || typeof after !== 'function') return wasGetter
  return !Object.hasOwn(after, 'mock') && !projectCodeWith(sourceOf(after))
}

/** Such a getter hands its object to a function that defines the property. A test may cover any other getter. */
function inheritsLazyGetter(object: object, key: PropertyKey): boolean {
  let home = Reflect.getPrototypeOf(object)
  while (home && !types.isProxy(home) && !Object.hasOwn(home, key))
    home = Reflect.getPrototypeOf(home)
  const getter: unknown =
    home && !types.isProxy(home) && Reflect.getOwnPropertyDescriptor(home, key)?.get
  return typeof getter === 'function' && sourceOf(getter).includes('(this,')
}

/** Whether it is one of the project's functions, or of a class that is the project's alone. */
export function isProjects(object: object): boolean {
  if (types.isProxy(object)) return false
  if (typeof object === 'function') return projectCodeWith(sourceOf(object)) !== undefined
  return authorshipOf(Reflect.getPrototypeOf(object)).author === 'project'
}
