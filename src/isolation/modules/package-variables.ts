import { types } from 'node:util'
import { scopesOf, variableIn } from '../../support/inspector.js'
import { isSameList, orNothing } from '../../support/values.js'
import { packageOf } from '../packages/manifests.js'

/** So many of a module's exported functions are looked into. */
const MAX_FUNCTIONS = 200

const sizeOf = (value: unknown): unknown =>
  types.isMap(value) || types.isSet(value) ? value.size : Array.isArray(value) && value.length

/**
 * For `verify`, which looks for the package that holds some state. Reloading any package that a context imports
 * may hide that state, so the packages whose top-level variables have changed are tried first.
 */
export class PackageVariables {
  readonly #modules: { folder: string; functions: object[]; atLoad: unknown[] }[] = []

  /** A module of a package has loaded. */
  add(file: string, exports: unknown): void {
    const values = orNothing(() => Object.values(exports as object) as unknown[]) ?? []
    const functions = values.filter((each) => typeof each === 'function').slice(0, MAX_FUNCTIONS)
    this.#modules.push({ folder: packageOf(file), functions, atLoad: variablesOf(functions) })
  }

  /** The folders of the packages whose variables are not as they were after their load. */
  changed(): Set<string> {
    const changed = this.#modules.filter(
      (each) => !isSameList(variablesOf(each.functions), each.atLoad),
    )
    return new Set(changed.map(({ folder }) => folder))
  }
}

const variablesOf = (functions: readonly object[]): unknown[] =>
  scopesOf(functions).flatMap((scope) =>
    Object.keys(scope)
      .map((name) => variableIn(scope, name))
      .flatMap((value) => [value, sizeOf(value)]),
  )
