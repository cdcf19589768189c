import type { Definition } from '../definition/definition.js'
import type { Load } from '../files/load.js'
import type { Evaluation, ModuleName } from '../worker/module-runner.js'

/** One evaluation of a module. With `reload`, a module has many in a worker's life, and two at most at once. */
export class Copy {
  readonly name: ModuleName
  /** Whether it is of a package or of the harness, and so stays whatever happens. */
  readonly isFixed: boolean
  /** Whether the test file had changed a global, a variable or the clock before it led to this. */
  readonly isUnderStubs: boolean
  /** What it has imported, and whether it did so as it loaded. */
  readonly imports = new Map<Copy, boolean>()
  /** The definitions that were made while its body ran. */
  readonly definitions: Definition[] = []
  #isOpen = true
  #isForOneFile: boolean
  #result: { readonly evaluation: Evaluation; readonly load: Load | undefined } | undefined

  constructor(name: ModuleName, isFixed: boolean, isUnderStubs: boolean) {
    this.name = name
    this.isFixed = isFixed
    this.isUnderStubs = isUnderStubs
    this.#isForOneFile = isUnderStubs
  }

  /** Whether its body is still running. */
  get isOpen(): boolean {
    return this.#isOpen
  }

  get evaluation(): Evaluation | undefined {
    return this.#result?.evaluation
  }

  get load(): Load | undefined {
    return this.#result?.load
  }

  /** Whether it could serve another file, as far as its own doings go. */
  get canStay(): boolean {
    return this.isFixed || Boolean(this.#result && !this.#isForOneFile && !this.load?.mustRunAgain)
  }

  /** It has met a mock, or is itself something that Vitest runs for each file. */
  tieToFile(): void {
    this.#isForOneFile = true
  }

  /** Its body has ended. There is no evaluation if it has thrown. */
  close(evaluation?: Evaluation, load?: Load): void {
    this.#isOpen = false
    this.#result = evaluation && { evaluation, load }
  }

  noteImport(imported: Copy): void {
    if (!this.imports.has(imported)) this.imports.set(imported, this.#isOpen)
  }
}

/** These copies, and all that they import. */
export function withImports(roots: Iterable<Copy>): Set<Copy> {
  const all = new Set(roots)
  for (const copy of all) for (const imported of copy.imports.keys()) all.add(imported)
  return all
}

/** The most of these copies that import nothing but each other and what is fixed. */
export function selfContained(copies: Iterable<Copy>): Set<Copy> {
  const all = new Set(copies)
  const importers = new Map<Copy, Copy[]>()
  for (const copy of all) {
    for (const imported of copy.isFixed ? [] : copy.imports.keys())
      if (!importers.get(imported)?.push(copy)) importers.set(imported, [copy])
  }
  const gone = new Set([...importers.keys()].filter((copy) => !copy.isFixed && !all.has(copy)))
  for (const copy of gone) {
    all.delete(copy)
    for (const importer of importers.get(copy) ?? []) gone.add(importer)
  }
  return all
}
