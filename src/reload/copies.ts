import type { CleanSlate } from '../files/clean-slate.js'
import { isOwnFile } from '../worker/own-files.js'
import {
  evaluatedModules,
  evaluationOf,
  isMocked,
  keepOnly,
  setEvaluation,
  type ModuleName,
  type ModuleRequest,
} from '../worker/module-runner.js'
import { worker } from '../worker/worker.js'
import { Copy, selfContained, withImports } from './copy.js'

const isFixed = ({ id, file, isPackage }: ModuleName): boolean =>
  !id.startsWith('mock:') && (isPackage || isOwnFile(file))

/** The modules of a worker: the copies that were kept from earlier files, and the running file's on top. */
export class Copies {
  readonly #slate: CleanSlate
  #kept = new Map<string, Copy>()
  /** What an import gets now. */
  #current = new Map<string, Copy>()
  /** What the running file has imported, and so would have cached on a worker of its own. */
  readonly #had = new Set<Copy>()
  /** The ids of the modules that have had a copy dropped. */
  readonly #dropped = new Set<string>()

  constructor(slate: CleanSlate) {
    this.#slate = slate
    // Vitest has loaded the config's serializers and their like already.
    const earlier = evaluatedModules()
    for (const name of earlier) this.#current.set(name.id, new Copy(name, isFixed(name), false))
    for (const { id, imports } of earlier) {
      const copy = this.#current.get(id) as Copy
      for (const imported of imports.flatMap((each) => this.#current.get(each) ?? []))
        copy.noteImport(imported)
      copy.close(evaluationOf(id))
      this.#had.add(copy)
    }
  }

  /** The copy whose body the caller runs in, unless that is the test file or a setup file. */
  get loading(): Copy | undefined {
    const load = this.#slate.loads.current
    return load && this.#current.get(load.id)
  }

  get current(): Copy[] {
    return [...this.#current.values()]
  }

  get kept(): Copy[] {
    return [...this.#kept.values()]
  }

  /** The copy that a module's running code belongs to. It is unknown while the module has two. */
  at(id: string): Copy | undefined {
    const copy = this.#current.get(id)
    return (this.#kept.get(id) ?? copy) === copy ? copy : undefined
  }

  isKept(copy: Copy): boolean {
    return this.#kept.get(copy.name.id) === copy
  }

  /** Whether its module has had another copy. */
  isAnother(copy: Copy): boolean {
    return this.#dropped.has(copy.name.id) || (this.#kept.get(copy.name.id) ?? copy) !== copy
  }

  /** Wraps each import. A kept copy answers, unless the file would see it differ from a new one. */
  import(request: ModuleRequest, proceed: () => Promise<unknown>): Promise<unknown> {
    const { id, role } = request
    const importer = this.#current.get(request.importer ?? '')
    let copy = this.#current.get(id)
    const isFirst = !copy || !this.#had.has(copy)
    const isUnderStubs = isFirst && !isFixed(request) && this.#isUnderStubs(importer)
    // `vi.resetModules` has been called, or Vitest wants it run again.
    const isGone = !request.isEvaluated && !copy?.isOpen
    if (copy && !copy.isFixed && (isGone || (isFirst && (isUnderStubs || this.#meetsMock(copy))))) {
      setEvaluation(id, undefined)
      this.#current.delete(id)
      copy = undefined
    }
    if (request.isMocked) {
      importer?.tieToFile()
      return proceed()
    }
    if (copy) {
      importer?.noteImport(copy)
      this.#have(copy)
      return proceed()
    }
    copy = new Copy(request, isFixed(request), isUnderStubs)
    if (role || id.startsWith('mock:') || isMocked(request)) copy.tieToFile()
    importer?.noteImport(copy)
    this.#current.set(id, copy)
    this.#had.add(copy)
    return this.#evaluate(copy, proceed)
  }

  /** The copies that could serve the next file: those that have met no mock, and hold none that has. */
  clean(isEdited: (copy: Copy) => boolean): Set<Copy> {
    const all = new Map([...this.#current, ...this.#kept]).values()
    return selfContained(
      [...all].filter((copy) => copy.isFixed || (copy.canStay && !isEdited(copy))),
    )
  }

  /** Drops every copy but these, and ends the file's mocks. */
  keep(staying: ReadonlySet<Copy>): void {
    for (const copy of [...this.#kept.values(), ...this.#current.values()])
      if (!staying.has(copy)) this.#dropped.add(copy.name.id)
    this.#kept = new Map([...staying].map((copy) => [copy.name.id, copy]))
    this.#current = new Map(this.#kept)
    this.#had.clear()
    keepOnly((id) => this.#kept.get(id)?.evaluation)
    this.#slate.loads.keepOnly(this.kept.flatMap(({ load }) => load ?? []))
  }

  async #evaluate(copy: Copy, proceed: () => Promise<unknown>): Promise<unknown> {
    const { id } = copy.name
    try {
      const exports = await proceed()
      copy.close(evaluationOf(id), this.#slate.loads.of(id))
      return exports
    } catch (error) {
      copy.close()
      throw error
    }
  }

  /** A module may read what the test file has set before importing it, as in `vi.hoisted`. */
  #isUnderStubs(importer: Copy | undefined): boolean {
    if (!importer) return false
    return importer.name.file === worker().filepath
      ? this.#slate.hasOwnStubs()
      : importer.isUnderStubs
  }

  /** Whether a new copy would get a mock, or another copy than this one holds. */
  #meetsMock(root: Copy): boolean {
    const reached = new Set([root])
    for (const copy of reached) {
      if (isMocked(copy.name) || this.#current.get(copy.name.id) !== copy) return true
      if (!this.#had.has(copy) && !copy.isFixed)
        for (const next of copy.imports.keys()) reached.add(next)
    }
    return false
  }

  #have(root: Copy): void {
    if (this.#had.has(root)) return
    const reached = new Set([root])
    for (const copy of reached) {
      this.#had.add(copy)
      for (const [next, isAtLoad] of copy.imports)
        if (isAtLoad && !this.#had.has(next)) reached.add(next)
    }
  }
}

/** Those that a `keepWarm` definition or the harness itself needs. */
export function warmOf(copies: ReadonlySet<Copy>): Set<Copy> {
  const isRoot = (copy: Copy): boolean =>
    copy.isFixed || copy.definitions.some(({ keepWarm }) => keepWarm)
  return withImports([...copies].filter(isRoot))
}
