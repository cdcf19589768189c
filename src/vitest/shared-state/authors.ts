import { types } from 'node:util'
import { isInProjectCode } from '../../internals/worker/module-runner.js'
import { getOrCreate } from '../../support/maps.js'
import { ownValue, sourceOf } from '../../support/values.js'

// A library's objects change all the time, in ways that no test is to blame for.

/** What the classes of an object say about it. */
export interface Authorship {
  /** `none` for a plain object or a collection, and `both` for a project's class that extends a library's. */
  readonly author: 'project' | 'library' | 'both' | 'none'
  /** Every name in the source of the project's classes. */
  readonly names: ReadonlySet<string>
  readonly hasPrivateFields: boolean
}

/** With this many functions of a library's, a plain object is taken for that library's, as Fastify is. */
const MIN_LIBRARY_FUNCTIONS = 3
const MAX_VERDICTS = 50_000

const PLAIN: Authorship = { author: 'none', names: new Set(), hasPrivateFields: false }
const OF_LIBRARY: Authorship = { ...PLAIN, author: 'library' }
const NEUTRAL = /^function (Object|Array|Map|Set)\(\) \{ \[native code\] \}$/

const authorships = new WeakMap<object, Authorship>()
const verdicts = new Map<string, boolean>()

export function isProjects(source: string): boolean {
  if (verdicts.size > MAX_VERDICTS) verdicts.clear()
  return getOrCreate(verdicts, source, () => isInProjectCode(source))
}

export function authorshipOf(prototype: object | null): Authorship {
  return prototype ? getOrCreate(authorships, prototype, () => study(prototype)) : PLAIN
}

function study(prototype: object): Authorship {
  if (types.isProxy(prototype)) return OF_LIBRARY
  const base = authorshipOf(Reflect.getPrototypeOf(prototype))
  const type = ownValue(prototype, 'constructor')
  if (typeof type !== 'function') {
    const values = Reflect.ownKeys(prototype).map((key) => ownValue(prototype, key))
    return areOfLibrary(values) ? OF_LIBRARY : base
  }
  const source = sourceOf(type)
  if (NEUTRAL.test(source)) return PLAIN
  if (!isProjects(source)) return OF_LIBRARY
  const names = new Set([...base.names, ...(source.match(/#?[\p{ID_Continue}$]+/gu) ?? [])])
  return {
    author: base.author === 'library' || base.author === 'both' ? 'both' : 'project',
    names,
    hasPrivateFields: [...names].some((name) => name.startsWith('#')),
  }
}

/** Whether these are the members of something that a library has made. Mocks and bound functions say nothing. */
export function areOfLibrary(members: Iterable<unknown>): boolean {
  let [ours, theirs] = [0, 0]
  for (const member of members) {
    if (typeof member !== 'function' || types.isProxy(member)) continue
    const source = sourceOf(member)
    if (Object.hasOwn(member, 'mock') || source === 'function () { [native code] }') continue
    if (isProjects(source)) ours++
    else theirs++
  }
  return theirs >= MIN_LIBRARY_FUNCTIONS && theirs > ours
}
