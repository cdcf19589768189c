import { nameInSource, type ModuleBody } from '../internals/worker/module-runner.js'
import { scopesOf } from '../support/inspector.js'
import { getOrCreate } from '../support/collections.js'

/** By a module's code. The inspector is slow, and each evaluation has the same names. */
const namesByCode = new Map<string, string[]>()

/** Vitest gives every module these two for CommonJS. A module that names one may have its own. */
const isUnused = (name: string, code: string): boolean =>
  (name === 'module' || name === 'exports') && !new RegExp(`\\b${name}\\b`).test(code)

/** The top-level variables of one evaluation of a module. */
export class Variables {
  readonly code: string
  readonly exports: object
  readonly names: readonly string[]
  readonly #read: () => unknown[]

  constructor({ code, exports, evaluate }: ModuleBody) {
    const names = getOrCreate(namesByCode, code, () =>
      [...new Set(scopesOf([evaluate]).flatMap(Object.keys))].filter(
        (name) => nameInSource(name) && !isUnused(name, code),
      ),
    )
    this.code = code
    this.exports = exports
    this.names = names.map((name) => nameInSource(name) as string)
    this.#read = evaluate(`() => [${names.join()}]`) as () => unknown[]
  }

  /** Unlike `instanceof`, it runs no trap of a proxy. */
  static is(object: object): object is Variables {
    return #read in object
  }

  read(): unknown[] {
    return this.#read()
  }
}
