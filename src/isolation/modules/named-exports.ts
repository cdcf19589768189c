import { syncBuiltinESMExports } from 'node:module'
import { builtin } from '../../support/globals.js'
import { getOrCreate } from '../../support/collections.js'

type Members = Record<string, unknown>

/** The real one. A table wraps it later, to notice the calls that files make. */
const sync = syncBuiltinESMExports
const membersOf = (name: string): Members => builtin(name) as Members

/**
 * Node copies a built-in's members into its named exports at the first import of it in a process. So
 * `import { get } from 'node:http'` gets nock's patch if nock came first, while a patch of `node:fs`,
 * which Vitest has imported long before, is not seen. This gives each file such a first import.
 */
export class NamedExports {
  /** By built-in, its named exports, if it was a file that first imported it. */
  readonly #exports = new Map<string, Members | undefined>()
  /** By built-in, the members that differed from its named exports when the running file first imported it. */
  readonly #patches = new Map<string, Members>()

  /** Wraps an import of a built-in. */
  async import(specifier: string, proceed: () => Promise<unknown>): Promise<unknown> {
    const name = specifier.replace(/^(node:)?/, 'node:')
    if (!this.#exports.has(name)) await this.#importFirst(name, proceed)
    const patches = getOrCreate(this.#patches, name, () => this.#differences(name))
    const exports = (await proceed()) as Members
    return Object.keys(patches).length > 0 ? { ...exports, ...patches } : exports
  }

  /** Call it once the members have been put back. */
  endFile(): void {
    if ([...this.#patches.keys()].some((name) => Object.keys(this.#differences(name)).length > 0))
      sync()
    this.#patches.clear()
  }

  /** Node reads the members only if this import is the first in the process. */
  async #importFirst(name: string, proceed: () => Promise<unknown>): Promise<void> {
    this.#exports.set(name, undefined)
    const [key, value] = functionsOf(name)[0] ?? []
    if (!key) return
    let isFirst = false
    Object.defineProperty(membersOf(name), key, { get: () => ((isFirst = true), value) })
    const exports = await proceed().finally(() =>
      Object.defineProperty(membersOf(name), key, { value, writable: true }),
    )
    if (isFirst) this.#exports.set(name, exports as Members)
  }

  #differences(name: string): Members {
    const exports = this.#exports.get(name)
    return Object.fromEntries(
      exports ? functionsOf(name).filter(([key, value]) => exports[key] !== value) : [],
    )
  }
}

/** Reads no getter, since some of Node's load a module or print a warning. */
function functionsOf(name: string): [string, unknown][] {
  return Object.entries(Object.getOwnPropertyDescriptors(membersOf(name) ?? {}))
    .filter(
      ([, each]) =>
        typeof each.value === 'function' && each.enumerable && each.configurable && each.writable,
    )
    .map(([key, { value }]) => [key, value])
}
