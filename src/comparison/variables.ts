import type { ModuleBody } from '../internals/worker/module-runner.js'
import { moduleVariablesOf } from '../support/inspector.js'
import { getOrCreate } from '../support/maps.js'

/** By a module's code. The inspector is slow, and each evaluation has the same names. */
const namesByCode = new Map<string, string[]>()

/** The top-level variables of one evaluation of a module. */
export class Variables {
  readonly #brand = true
  readonly code: string
  readonly exports: object
  readonly names: readonly string[]
  readonly read: () => unknown[]

  /** Unlike `instanceof`, it runs no trap of a proxy. */
  static is(object: object): object is Variables {
    return #brand in object
  }

  constructor({ code, exports, evaluate }: ModuleBody) {
    this.code = code
    this.exports = exports
    this.names = getOrCreate(namesByCode, code, () => moduleVariablesOf(evaluate))
    this.read = evaluate(`() => [${this.names.join()}]`) as () => unknown[]
  }
}
