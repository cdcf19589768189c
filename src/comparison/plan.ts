import { isWeak, type Hidden } from '../support/inspector.js'
import { authorshipOf } from './authors.js'
import type { Contents } from './contents.js'
import type { Settings } from './settings.js'
import { isSettled } from './wrappers.js'

/** How one object is read. It is worked out once. */
export interface Plan {
  readonly isPackages: boolean
  /** Picks the properties to read. */
  accepts?: (key: PropertyKey) => boolean
  /** A function's source. */
  readonly source?: string
  /** The code in which the variables of its closure may be assigned. */
  readonly code?: string
  /** What to ask the inspector for: `#private` fields, and these variables of a closure. */
  hidden?: ReadonlySet<string> | undefined
  /** Whether it has state that nothing can read, as an iterator has. */
  readonly isUnreadable?: boolean
  /** For a resource, the project's functions and objects inside it. */
  readonly footprint?: (() => object[]) | undefined
  /** For a resource, the fields that the project may set. */
  readonly settings?: Settings | undefined
  /** The last answer. */
  found?: Hidden
}

/** Of a project's class that extends a package's, the fields that the project names are still read. */
export function planForResource(
  object: object,
  parts?: Pick<Plan, 'footprint' | 'settings'>,
): Plan | null {
  const { author, names } = authorshipOf(Reflect.getPrototypeOf(object))
  const accepts = (key: PropertyKey): boolean => author === 'both' && names.has(String(key))
  return parts || author === 'both' ? { isPackages: false, accepts, ...parts } : null
}

/** Adds the project's part of a resource to the reading of its properties. */
export function addPartsOfResource(contents: Contents, { settings, footprint }: Plan): Contents {
  for (const [path, value] of settings?.read() ?? []) {
    if (contents.keys.includes(path)) continue
    contents.keys.push(path)
    contents.values.push(value)
  }
  contents.values.push(...(footprint?.() ?? []))
  return { ...contents, isResource: true, ownKeys: undefined }
}

/** Whether the inspector would find the same in an object at any later time. */
export function isFixed(object: object, found: Hidden): boolean {
  if (found.slots.size > 0) return isSettled(found)
  return !isWeak(object) && !authorshipOf(Reflect.getPrototypeOf(object)).changesPrivateFields
}

/** A base class that a mixin has made is in no variable, and neither are the defaults behind `Object.create`. */
export const isPrototypeState = (
  prototype: object | null,
  { source, isPackages }: Plan,
): boolean =>
  source
    ? source.startsWith('class')
    : !isPackages && prototype !== null && !Object.hasOwn(prototype, 'constructor')
